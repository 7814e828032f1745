"""Finding subjects, and following one through its shots from boxes on some frames."""

from .faces import find_faces
from .filmed import find_subject
from .joining import Boxes, Reader, shifted, track_subject
from .trackers import require_csrt

__all__ = ["Boxes", "Reader", "find_faces", "find_subject", "require_csrt", "shifted", "track_subject"]
