"""Plans and anchors that are made from a cached motion, and are cached beside it with their warnings."""

import os
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from weakref import WeakKeyDictionary

import l1stab

from .._arguments import Anchor
from .._console import warn
from . import _store
from ._store import Record

# Where each cached motion that has been handed out keeps what is made from it.
stores: WeakKeyDictionary[l1stab.Motion, _store.Store] = WeakKeyDictionary()


def solve(motion: l1stab.Motion, settings: l1stab.Settings, direction: l1stab.Direction) -> l1stab.Plan:
    """`l1stab.solve`, done only once for a motion that came from a cache."""
    return _once(l1stab.Plan, "plan", motion, (settings, direction), lambda: l1stab.solve(motion, settings, direction))


def anchored(motion: l1stab.Motion, anchor: Anchor, follow: Callable[[], l1stab.Motion]) -> l1stab.Motion:
    """What `follow` gives, done only once for a motion that came from a cache. The cache itself keeps the scene's."""
    result = _once(l1stab.Motion, "anchor", motion, _contents(anchor), follow)
    if motion in stores:
        stores[result] = stores[motion]
    return result


def _once(kind: type[Record], work: str, motion: l1stab.Motion, inputs: object, make: Callable[[], Record]) -> Record:
    store = stores.get(motion)
    if store is None:
        found = _with_warnings(make)
    else:
        name = _store.key(l1stab.__version__, motion, inputs)
        with store.turn(work):
            stored = store.load(kind, name)
            found = stored or _with_warnings(make)
            if not stored:
                store.save(name, *found)
    record, messages = found
    for message in messages:
        warn(message)
    return record


def _with_warnings(make: Callable[[], Record]) -> tuple[Record, list[str]]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", l1stab.L1StabWarning)
        record = make()
    return record, [str(warning.message) for warning in caught if warning.category is l1stab.L1StabWarning]


def _contents(anchor: Anchor) -> object:
    """All that an anchor depends on. A file counts by what is in it, and a folder by its files."""
    if not isinstance(anchor, str | os.PathLike):
        return sorted(anchor.items()) if isinstance(anchor, Mapping) else anchor
    name = os.fspath(anchor)
    path = Path(name if os.path.exists(name) else name.rpartition("#")[0] or name)
    files = sorted(path.rglob("*")) if path.is_dir() else [path]
    return name, [(file.name, file.read_bytes()) for file in files if file.is_file()]
