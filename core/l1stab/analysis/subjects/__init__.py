"""Following a subject through its shots, from boxes on some frames."""

from .joining import Boxes, Reader, track_subject

__all__ = ["Boxes", "Reader", "track_subject"]
