"""l1stab as a VapourSynth filter: `clip = vs_l1stab.stabilize(clip, crop=0.2)`."""

from . import _console
from ._filter import analyze, apply, solve, stabilize

__all__ = ["analyze", "apply", "solve", "stabilize"]

_console.hide_debugging_logs()
