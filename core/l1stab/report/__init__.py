"""The report, which is one self-contained HTML page about a plan."""

from .page import write_report

__all__ = ["write_report"]
