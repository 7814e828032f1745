"""Giving each input an output that is its own, in this run and in later ones."""

import hashlib
import os
import re
from collections import defaultdict
from itertools import chain, count
from pathlib import Path

from ...system import names
from .ledger import Ledger, Owner

DIGESTED = 1 << 16  # bytes hashed from the start and from the middle: enough to tell clips apart, and quick
# Outputs take their input's extension if it is one of these, and otherwise .mkv, which holds the most.
KEPT_EXTENSIONS = {".mp4", ".m4v", ".mov", ".mkv", ".webm", ".avi", ".ts", ".mts", ".m2ts", ".nut", ".y4m"}


def assign_outputs(
    inputs: dict[Path, Path], ledger: Ledger, extension: str | None, overwrite: bool, writes_videos: bool = True
) -> dict[Path, Path]:
    """An output for each input, claimed in the ledger."""
    folder = ledger.folder
    sources = {source.resolve() for source in inputs}
    originals = names.identities(inputs)
    taken: set[str] = set()
    outputs = {}
    by_digest = defaultdict(list)
    for name, owner in ledger.owners.items():
        by_digest[owner.digest].append((Path(name), owner.source))
    spellings = {_key(Path(name)): name for name in ledger.owners}

    def is_spoken_for(name: Path) -> bool:
        path = folder / name
        return _key(name) in taken or path.resolve() in sources or names.identity(path) in originals

    def is_free(name: Path, source: str) -> bool:
        if is_spoken_for(name):
            return False
        if (listed := spellings.get(_key(name))) is None:
            return True
        # The same path with other contents is the next memory card, whose clips must not pass for finished.
        if _is_one(ledger.owners[listed].source, source):
            leaves_no_old_video = writes_videos or not (folder / listed).exists()
            return (overwrite and leaves_no_old_video) or not ledger.is_used(listed)
        return not ledger.is_used(listed) and Path(ledger.owners[listed].source) not in sources

    for source, relative in inputs.items():
        real, digest = str(source.resolve()), _digest(source)
        suffix = extension or (relative.suffix if relative.suffix.lower() in KEPT_EXTENSIONS else ".mkv")
        its_names = re.compile(re.escape(names.folded(relative.stem)) + r"(-\d+)?" + re.escape(suffix.lower()))
        earlier = (
            name
            for name, owner in by_digest[digest]
            if its_names.fullmatch(names.folded(name.name)) and not is_spoken_for(name)
            if _is_one(owner, real) or not os.path.exists(owner)
        )
        fresh = (relative.parent / f"{relative.stem}{f'-{n}' if n > 1 else ''}{suffix}" for n in count(1))
        chosen = next(chain(earlier, (name for name in fresh if is_free(name, real))))
        taken.add(_key(chosen))
        ledger.claim(chosen.as_posix(), Owner(real, digest), spellings.get(_key(chosen)))
        outputs[source] = (folder / chosen).absolute()
    ledger.save()
    return outputs


def _key(name: Path) -> str:
    return names.folded(name.as_posix())


def _is_one(first: str, second: str) -> bool:
    """Whether two real paths are one, perhaps in two spellings."""
    return first == second or (names.folded(first) == names.folded(second) and names.is_same(first, second))


def _digest(source: Path) -> str:
    try:
        if not source.is_file():
            return ""
        with open(source, "rb") as file:
            head, size = file.read(DIGESTED), file.seek(0, os.SEEK_END)
            file.seek(size // 2)
            return f"{size}-{hashlib.sha256(head + file.read(DIGESTED)).hexdigest()[:16]}"
    except OSError:  # its job will say why
        return ""
