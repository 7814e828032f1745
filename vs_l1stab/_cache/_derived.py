"""Keeping the anchors, subjects and plans that are made from a cached motion in that motion's folder."""

from collections.abc import Iterator
from contextlib import contextmanager
from weakref import WeakKeyDictionary

import vapoursynth as vs

import l1stab

from .. import _marks
from .._arguments import AnchorArgument
from .._console import ProgressLine, in_own_words, waiting
from .._frames import Reader
from . import _checks, _store

# For each cached motion that a script has been given, this is the folder for what is made from it, and whether
# the call that gave it was quiet.
stores: WeakKeyDictionary[l1stab.Motion, tuple[l1stab.Cache, bool]] = WeakKeyDictionary()


def anchored(read: Reader, motion: l1stab.Motion, anchor: AnchorArgument, quiet: bool) -> l1stab.Motion:
    with _using_store(motion) as (store, _):
        result = l1stab.anchored(read, motion, anchor, cache=store or False, progress=ProgressLine(quiet, "anchor"))
    if store:
        stores[result] = stores[motion]
    return result


def solve(
    clip: vs.VideoNode | None, motion: l1stab.Motion, settings: l1stab.Settings, marks: l1stab.Marks
) -> l1stab.Plan:
    with _using_store(motion) as (store, quiet):
        # The core keeps a track under the motion's fingerprints, so one from other pictures must not be kept.
        keeps_tracks = store and marks.subjects and clip is not None and _checks.has_same_pictures(motion, clip)
        tracks = store if store and keeps_tracks else False
        read = _marks.reader(clip, motion)
        direction = l1stab.resolve(read, motion, marks, cache=tracks, progress=waiting(quiet, "tracking"))
        if store is None:
            return l1stab.solve(motion, settings, direction)
        inputs = motion, settings, direction
        key = l1stab.__version__, inputs
        return store.remembered(l1stab.Plan, key, lambda: l1stab.solve(*inputs), waiting(quiet, "plan"))


@contextmanager
def _using_store(motion: l1stab.Motion) -> Iterator[tuple[l1stab.Cache | None, bool]]:
    store, quiet = stores.get(motion, (None, True))
    with in_own_words():
        yield store, quiet
    if store:
        _store.tidy(store)
