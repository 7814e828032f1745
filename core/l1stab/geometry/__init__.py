"""Geometry that the stages share. The names in `sl3` are exported here, and the other modules are imported by name."""

from .sl3 import *  # noqa: F403
