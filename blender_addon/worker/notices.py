"""Collecting the core's notices, so that Blender can show them."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import l1stab

from .messages import TERMS


@contextmanager
def collected() -> Iterator[list[l1stab.Notice]]:
    """A list that holds the notices which were issued in the block, once that has ended."""
    notices: list[l1stab.Notice] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", l1stab.L1StabWarning)
        yield notices
    notices += [warning.message.notice for warning in caught if isinstance(warning.message, l1stab.L1StabWarning)]


def worded(notices: Iterable[l1stab.Notice]) -> list[str]:
    """The notices in Blender's terms, without those about other tracks and tags, which a strip does not show."""
    return [notice.worded(TERMS) for notice in notices if notice.kind != "not_carried"]
