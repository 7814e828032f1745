"""Collecting the core's notices, so that Blender can show them."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import l1stab


@contextmanager
def collected() -> Iterator[list[l1stab.Notice]]:
    """A list that holds the notices which were issued in the block, once that has ended."""
    notices: list[l1stab.Notice] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", l1stab.L1StabWarning)
        yield notices
    notices += [warning.message.notice for warning in caught if isinstance(warning.message, l1stab.L1StabWarning)]
