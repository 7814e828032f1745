"""Video stabilization: frames --analyze--> Motion --solve--> Plan --render--> frames.

The names in `__all__` are the public interface; the modules behind them are private. Each is
imported on first use, so `import l1stab` loads nothing heavy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.4.0"

if TYPE_CHECKING:
    from .analysis import Picture as Picture
    from .analysis import analyze_frames as analyze_frames
    from .errors import L1StabError as L1StabError
    from .errors import L1StabWarning as L1StabWarning
    from .jobs.api import Probe as Probe
    from .jobs.api import analyze as analyze
    from .jobs.api import anchored as anchored
    from .jobs.api import export as export
    from .jobs.api import find_faces as find_faces
    from .jobs.api import find_subject as find_subject
    from .jobs.api import frame_times as frame_times
    from .jobs.api import probe as probe
    from .jobs.api import render as render
    from .jobs.api import resolve as resolve
    from .jobs.api import stabilize as stabilize
    from .jobs.api import track as track
    from .jobs.cache.store import Cache as Cache
    from .jobs.guidance.ignoring import IgnoreMask as IgnoreMask
    from .jobs.guidance.marks import Marks as Marks
    from .jobs.project.project import Project as Project
    from .notices import Notice as Notice
    from .path import solve as solve
    from .records.direction import Direction as Direction
    from .records.direction import Subject as Subject
    from .records.motion import Motion as Motion
    from .records.plan import Plan as Plan
    from .records.settings import Clip as Clip
    from .records.settings import Encoding as Encoding
    from .records.settings import Gyro as Gyro
    from .records.settings import Settings as Settings
    from .sidefiles.marks import read_subject as read_subject
    from .warp import Plane as Plane
    from .warp import donors as donors
    from .warp import warp_frame as warp_frame

_NAMES_BY_MODULE = {
    "analysis": ("Picture", "analyze_frames"),
    "jobs.api": (
        "Probe",
        "analyze",
        "anchored",
        "export",
        "find_faces",
        "find_subject",
        "frame_times",
        "probe",
        "render",
        "resolve",
        "stabilize",
        "track",
    ),
    "jobs.guidance.marks": ("Marks",),
    "jobs.cache.store": ("Cache",),
    "jobs.guidance.ignoring": ("IgnoreMask",),
    "jobs.project.project": ("Project",),
    "notices": ("Notice",),
    "records.direction": ("Direction", "Subject"),
    "errors": ("L1StabError", "L1StabWarning"),
    "records.motion": ("Motion",),
    "path": ("solve",),
    "records.plan": ("Plan",),
    "records.settings": ("Clip", "Encoding", "Gyro", "Settings"),
    "sidefiles.marks": ("read_subject",),
    "warp": ("Plane", "donors", "warp_frame"),
}
__all__ = sorted(name for names in _NAMES_BY_MODULE.values() for name in names)


def __getattr__(name: str) -> Any:
    for module, names in _NAMES_BY_MODULE.items():
        if name in names:
            globals()[name] = getattr(import_module(f"{__name__}.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
