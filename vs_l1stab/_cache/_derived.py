"""Caching the plans and the anchors' motions that are made from a cached motion."""

import os
import warnings
from collections.abc import Callable
from pathlib import Path
from weakref import WeakKeyDictionary

import numpy as np

import l1stab

from .._arguments import AnchorArgument
from .._console import warn
from . import _store
from ._store import PlanOrMotion

# For each cached motion that a script has been given, this is the store for the plans and anchors made from it.
stores: WeakKeyDictionary[l1stab.Motion, _store.CacheStore] = WeakKeyDictionary()
# These stand for the core's remedies where a script says it in another way.
TERMS = {"ignore": "mask what moves by itself", "gyro": ""}


def solve(motion: l1stab.Motion, settings: l1stab.Settings, direction: l1stab.Direction) -> l1stab.Plan:
    """`l1stab.solve`, done only once for a motion that came from a cache."""
    return _cached(
        l1stab.Plan, "plan", motion, (settings, direction), lambda: l1stab.solve(motion, settings, direction)
    )


def anchored(motion: l1stab.Motion, anchor: AnchorArgument, follow: Callable[[], l1stab.Motion]) -> l1stab.Motion:
    """The result of `follow`, computed only once if the motion came from a cache.

    The motion file itself still holds the scene's motion.
    """
    result = _cached(l1stab.Motion, "anchor", motion, _contents(anchor), follow)
    if motion in stores:
        stores[result] = stores[motion]
    return result


def _cached(
    kind: type[PlanOrMotion], work: str, motion: l1stab.Motion, inputs: object, make: Callable[[], PlanOrMotion]
) -> PlanOrMotion:
    """The result of `make`, from the motion's store if it is there. Its notices are issued in either case."""
    store = stores.get(motion)
    with warnings.catch_warnings(action="ignore", category=l1stab.L1StabWarning):
        if store is None:
            record = make()
        else:
            name = _store.key(l1stab.__version__, motion, inputs)
            with store.locked(work):
                record = store.load(kind, name) or store.saved(name, make())
    for notice in record.notices:
        warn(notice.worded(TERMS))
    return record


def _contents(anchor: AnchorArgument) -> object:
    """Everything that an anchor depends on, for a cache key. A file or a folder is represented by its contents."""
    if not isinstance(anchor, str | os.PathLike):
        return anchor if isinstance(anchor, np.ndarray) else l1stab.Marks(follow=anchor).follow
    name = os.fspath(anchor)
    path = Path(name if os.path.exists(name) else name.rpartition("#")[0] or name)
    files = sorted(path.rglob("*")) if path.is_dir() else [path]
    return name, [(file.name, file.read_bytes()) for file in files if file.is_file()]
