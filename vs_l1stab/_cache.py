"""The analysis kept in a motion file, and its plans, shared between evaluations of a script and between processes."""

import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from weakref import WeakKeyDictionary

import vapoursynth as vs

import l1stab

from . import _checks, _frames, _places, _store
from ._arguments import Anchor, CacheName
from ._console import say, warn
from ._script import Script
from ._std import std

# A motion file is a zip, and the name of its first entry lies at a fixed place.
ZIP_SIGNATURE, FIRST_NAME_AT, FIRST_NAME = b"PK\3\4", 30, b"to_previous.npy"

# Where each cached motion that has been handed out keeps its plans.
_stores: WeakKeyDictionary[l1stab.Motion, _store.Store] = WeakKeyDictionary()


class Cache:
    """One call's use of a motion file."""

    def __init__(self, name: CacheName, clip: vs.VideoNode, mask: vs.VideoNode | None, quiet: bool) -> None:
        script = Script()
        if name is True:
            self._path = _places.automatic(script, clip, mask)
        elif isinstance(name, str | os.PathLike) and Path(name).name:
            self._path = Path(os.path.realpath(name))
        else:
            raise _frames.ClipError(f"l1stab: cache is {name!r}. Give a file's path, True or False.")
        self._earlier_clips = script.claim(self._path, clip, mask)
        self._state = script.state(self._path)
        self._clip = _frames.with_mask(clip, mask)
        self._quiet = quiet
        self._store = _store.Store(self._path, quiet)
        self.needs_guard = False  # whether `motion` gave one that it had not compared with every frame
        self._stale = ""  # the key of a motion that was found not to match, which need not be checked again

    def motion(self, analyze: Callable[[], l1stab.Motion], *, will_guard: bool) -> l1stab.Motion:
        """The clip's motion: the stored one if it matches, or else a new one, stored for next time.

        Every frame is compared, unless the caller will `guard` what it renders and the script is as it was when every
        frame last matched.
        """
        if self._is_some_other_file():
            say(
                f"l1stab: the analysis is not cached. {self._path} is some other file, and is left alone. "
                "Name another cache.\n"
            )
            return analyze()
        self._avoid_users_motion()
        motion = self._load_vouched() if will_guard else self._load_checked()
        if motion is None:
            with self._store.turn("analysis"):
                # Another process may have done the work meanwhile.
                if will_guard:
                    motion = self._load_vouched()
                if motion is None:
                    motion = self._load_checked()
                is_taken_by_earlier_call = bool(self._stale and self._earlier_clips)
                if motion is None and not is_taken_by_earlier_call:
                    motion = self._rebuild(analyze)
        if motion is None:
            warn(
                f"Two calls use the cache {self._path} for different clips or masks, so the later one is not cached. "
                "Give each its own name, or use cache=True."
            )
            return analyze()
        _stores[motion] = self._store
        return motion

    def guard(self, motion: l1stab.Motion) -> vs.VideoNode:
        """The clip, failing on a frame that has changed in some way that the script does not show."""

        def discard(n: int) -> str:
            self._store.forget_checks()
            remedy = "Reload to rebuild it"
            try:
                if _store.key(self._load()) == _store.key(motion):  # or else another process has rebuilt it
                    self._remove(motion)
            except OSError:
                remedy = "Name a cache in a writable folder"
            return f"l1stab: frame {n} has changed since {self._path} was made. {remedy}, and render all frames again."

        guarded = _checks.guarded(motion, self._clip, discard)
        return std(guarded).RemoveFrameProps(_frames.MASK_PROP)

    def _avoid_users_motion(self) -> None:
        """A motion that was made elsewhere may hold work that the filter cannot repeat, such as an ignored region.

        It is used if every frame matches it. If not, it is left alone, and the filter keeps its own in the folder.
        """
        motion = self._load()
        if motion is None or self._store.is_own(motion):
            return
        if self._store.was_checked(self._check_name(motion)) and _checks.samples_match(motion, self._clip):
            return
        if self._load_checked() is not None:
            return
        users_file, self._path, self._stale = self._path, self._store.folder / "analysis.motion", ""
        self._store.make_folder()
        if not self._path.exists():
            say(
                f"l1stab: {users_file} was not made by this filter, and is of another clip or mask. It is left alone, "
                "and the clip is analysed anew. To use it as it is, pass l1stab.Motion.load(path) to solve.\n"
            )

    def _remove(self, motion: l1stab.Motion) -> None:
        if self._store.is_own(motion):
            self._path.unlink(missing_ok=True)

    def _load(self) -> l1stab.Motion | None:
        with suppress(l1stab.L1StabError):
            return l1stab.Motion.load(self._path)
        return None

    def _load_vouched(self) -> l1stab.Motion | None:
        """The stored motion, if every frame has matched it with the script as it is now, and a few still do."""
        motion = self._load()
        if motion is None or not self._store.was_checked(self._check_name(motion)):
            return None
        self.needs_guard = _checks.samples_match(motion, self._clip)
        return motion if self.needs_guard else None

    def _load_checked(self) -> l1stab.Motion | None:
        """The stored motion, if every frame matches it."""
        motion = self._load()
        if motion is None or _store.key(motion) == self._stale:
            return None
        if not _checks.all_match(motion, self._clip, self._quiet):
            self._stale = _store.key(motion)
            return None
        self._note_checked(motion)
        return motion

    def _rebuild(self, analyze: Callable[[], l1stab.Motion]) -> l1stab.Motion:
        folder = self._path.parent
        if not (folder.is_dir() and os.access(folder, os.W_OK)):
            raise self._unwritable()
        if self._stale and not self._quiet:
            say(
                f"l1stab: {self._path} is of another clip or mask, and is rebuilt. "
                "If two scripts share it, give each its own.\n"
            )
        motion = analyze()
        try:
            if not self._is_some_other_file():  # the analysis may have taken hours
                self._store.note_own(motion)
                motion.save(self._path)
                self._note_checked(motion)
        except l1stab.L1StabError as error:  # it costs only the next evaluation's time, so it does not stop this one
            say(f"l1stab: the analysis is not cached. {error}\n")
        return motion

    def _check_name(self, motion: l1stab.Motion) -> str:
        return _store.key(motion, self._state, self._earlier_clips)

    def _note_checked(self, motion: l1stab.Motion) -> None:
        if self._state is not None:
            self._store.note_checked(self._check_name(motion))

    def _is_some_other_file(self) -> bool:
        """A motion file that was cut short is still ours."""
        if not os.path.exists(self._path):
            return False
        if not self._path.is_file():
            raise self._unwritable()
        try:
            with open(self._path, "rb") as file:
                head = file.read(FIRST_NAME_AT + len(FIRST_NAME))
        except OSError:
            return os.path.exists(self._path)
        is_zip = ZIP_SIGNATURE.startswith(head[: len(ZIP_SIGNATURE)])
        has_our_first_entry = FIRST_NAME.startswith(head[FIRST_NAME_AT:])
        return not (is_zip and has_our_first_entry)

    def _unwritable(self) -> _frames.ClipError:
        return _frames.ClipError(f"l1stab: cannot write the cache {self._path}. Name a file in a writable folder.")


def anchored(motion: l1stab.Motion, anchor: Anchor, follow: Callable[[], l1stab.Motion]) -> l1stab.Motion:
    """What `follow` gives, done only once for a motion that came from a cache. The cache itself keeps the scene's."""
    store = _stores.get(motion)
    if store is None:
        return follow()
    with store.turn("anchor"):
        name = _store.key(l1stab.__version__, motion, _contents(anchor))
        result = store.load(l1stab.Motion, name)
        if result is None:
            result = follow()
            store.save(name, result)
    _stores[result] = store
    return result


def _contents(anchor: Anchor) -> object:
    """All that an anchor depends on. A file counts by what is in it, and a folder by its files."""
    if not isinstance(anchor, str | os.PathLike):
        return sorted(anchor.items()) if isinstance(anchor, Mapping) else anchor
    name = os.fspath(anchor)
    path = Path(name if os.path.exists(name) else name.rpartition("#")[0] or name)
    files = sorted(path.rglob("*")) if path.is_dir() else [path]
    return name, [(file.name, file.read_bytes()) for file in files if file.is_file()]


def solve(motion: l1stab.Motion, settings: l1stab.Settings, direction: l1stab.Direction) -> l1stab.Plan:
    """`l1stab.solve`, done only once for a motion that came from a cache."""
    store = _stores.get(motion)
    if store is None:
        return l1stab.solve(motion, settings, direction)
    name = _store.key(l1stab.__version__, motion, settings, direction)
    plan = store.load(l1stab.Plan, name)
    if plan is None:
        with store.turn("plan"):
            plan = store.load(l1stab.Plan, name)
            if plan is None:
                plan = l1stab.solve(motion, settings, direction)
                store.save(name, plan)
                return plan
    if plan.missed.any():  # as the solver warned when it made the plan
        warn(
            f"The crop cuts off the subject in {plan.missed.sum()} frames, from frame {plan.missed.argmax()}. "
            "Lower the crop, or free the zoom."
        )
    return plan
