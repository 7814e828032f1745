"""Following a subject through its shots, from boxes on some frames."""

from .faces import find_faces
from .joining import Boxes, Reader, track_subject
from .trackers import require_csrt

__all__ = ["Boxes", "Reader", "find_faces", "require_csrt", "track_subject"]
