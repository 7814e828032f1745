"""Giving each input an output name of its own, which stays the same in later runs."""

import hashlib
import os
import re
from collections import defaultdict
from itertools import chain, count
from pathlib import Path

from ...system.atomic import folded, identities, identity, is_same
from .ledger import Ledger, Owner

# This much is hashed from the start and from the middle. It is quick, and tells clips apart.
DIGEST_CHUNK_BYTES = 1 << 16
# An output keeps its input's extension if it is one of these. Otherwise it gets .mkv, which can hold the most.
KEPT_EXTENSIONS = {".mp4", ".m4v", ".mov", ".mkv", ".webm", ".avi", ".ts", ".mts", ".m2ts", ".nut", ".y4m"}


def assign_outputs(
    inputs: dict[Path, Path], ledger: Ledger, extension: str | None, overwrite: bool, writes_videos: bool = True
) -> dict[Path, Path]:
    """Choose an output for each input, and claim it in the ledger."""
    folder = ledger.folder
    sources = {source.resolve() for source in inputs}
    originals = identities(inputs)
    taken: set[str] = set()
    outputs = {}
    by_digest = defaultdict(list)
    for name, owner in ledger.owners.items():
        by_digest[owner.digest].append((Path(name), owner.source))
    spellings = {_key(Path(name)): name for name in ledger.owners}

    def is_reserved(name: Path) -> bool:
        path = folder / name
        return _key(name) in taken or path.resolve() in sources or identity(path) in originals

    def is_free(name: Path, source: str) -> bool:
        """Whether an input that has no output yet may take this name."""
        if is_reserved(name):
            return False
        if (listed := spellings.get(_key(name))) is None:
            return True
        owner, has_output = ledger.owners[listed].source, ledger.is_used(listed)
        if not _is_same_path(owner, source):
            return not has_output and Path(owner) not in sources  # Another input of this run keeps its name.
        # The same path with other contents is a clip on the next memory card. The old clip's output must not pass for
        # this one's, so the name is taken only if that output is gone, or is about to be replaced.
        will_be_replaced = overwrite and (writes_videos or not (folder / listed).exists())
        return will_be_replaced or not has_output

    for source, relative in inputs.items():
        real, digest = str(source.resolve()), quick_digest(source)
        suffix = extension or (relative.suffix if relative.suffix.lower() in KEPT_EXTENSIONS else ".mkv")
        name_pattern = re.compile(re.escape(folded(relative.stem)) + r"(-\d+)?" + re.escape(suffix.lower()))
        earlier = (
            name
            for name, owner in by_digest[digest]
            if name_pattern.fullmatch(folded(name.name)) and not is_reserved(name)
            if _is_same_path(owner, real) or not os.path.exists(owner)
        )
        fresh = (relative.parent / f"{relative.stem}{f'-{n}' if n > 1 else ''}{suffix}" for n in count(1))
        chosen = next(chain(earlier, (name for name in fresh if is_free(name, real))))
        taken.add(_key(chosen))
        ledger.claim(chosen.as_posix(), Owner(real, digest), spellings.get(_key(chosen)))
        outputs[source] = (folder / chosen).absolute()
    ledger.save()
    return outputs


def _key(name: Path) -> str:
    return folded(name.as_posix())


def _is_same_path(first: str, second: str) -> bool:
    """Whether two real paths are the same, though perhaps spelt differently."""
    return first == second or (folded(first) == folded(second) and is_same(first, second))


def quick_digest(source: Path) -> str:
    """The file's size and a hash of two parts of it. It is empty if the file cannot be read."""
    try:
        if not source.is_file():
            return ""
        with open(source, "rb") as file:
            head, size = file.read(DIGEST_CHUNK_BYTES), file.seek(0, os.SEEK_END)
            file.seek(size // 2)
            return f"{size}-{hashlib.sha256(head + file.read(DIGEST_CHUNK_BYTES)).hexdigest()[:16]}"
    except OSError:  # The file's job reports the error.
        return ""
