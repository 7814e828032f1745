"""Video stabilization: frames --analyze--> Motion --solve--> Plan --render--> frames.

The names in `__all__` are the public interface; the modules behind them are private. Each is
imported on first use, so `import l1stab` loads nothing heavy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from .analysis import Picture, analyze_frames
    from .api import analyze, probe, render, stabilize
    from .errors import L1StabError, L1StabWarning
    from .motion import Motion
    from .path import solve
    from .plan import Plan
    from .settings import Clip, Encoding, Settings
    from .warp import Plane, warp_frame

_HOMES = {
    "analysis": ("Picture", "analyze_frames"),
    "api": ("analyze", "probe", "render", "stabilize"),
    "errors": ("L1StabError", "L1StabWarning"),
    "motion": ("Motion",),
    "path": ("solve",),
    "plan": ("Plan",),
    "settings": ("Clip", "Encoding", "Settings"),
    "warp": ("Plane", "warp_frame"),
}

__all__ = [
    "Clip",
    "Encoding",
    "L1StabError",
    "L1StabWarning",
    "Motion",
    "Picture",
    "Plan",
    "Plane",
    "Settings",
    "analyze",
    "analyze_frames",
    "probe",
    "render",
    "solve",
    "stabilize",
    "warp_frame",
]


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(import_module(f"{__name__}.{home}"), name)
            return globals()[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
