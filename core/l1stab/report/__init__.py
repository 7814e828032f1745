"""One self-contained page about a plan."""

from .page import write_report

__all__ = ["write_report"]
