"""Motion + Settings -> Plan."""

from .planner import solve

__all__ = ["solve"]
