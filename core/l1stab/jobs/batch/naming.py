"""Giving each input an output that is its own, in this run and in later ones."""

import hashlib
import json
import os
import re
from collections import defaultdict
from itertools import chain, count
from pathlib import Path

from ...errors import L1StabError
from ...system import atomic, names

LEDGER, VERSION = ".l1stab-batch.json", 1
DIGESTED = 1 << 16  # bytes hashed from the start and from the middle: enough to tell clips apart, and quick
# Outputs take their input's extension if it is one of these, and otherwise .mkv, which holds the most.
KEPT_EXTENSIONS = {".mp4", ".m4v", ".mov", ".mkv", ".webm", ".avi", ".ts", ".mts", ".m2ts", ".nut", ".y4m"}


def assign_outputs(inputs: dict[Path, Path], folder: Path, extension: str | None, overwrite: bool) -> dict[Path, Path]:
    """An output for each input. A ledger in the folder remembers whose each one is."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise atomic.write_error(folder, error) from None
    ledger = _read_ledger(folder / LEDGER)
    sources = {source.resolve() for source in inputs}
    originals = names.identities(inputs)
    taken: set[str] = set()
    outputs = {}
    by_digest = defaultdict(list)
    for name, owner in ledger.items():
        by_digest[owner["digest"]].append((Path(name), owner["source"]))
    owners = {_key(Path(name)): name for name in ledger}

    def is_spoken_for(name: Path) -> bool:
        path = folder / name
        return _key(name) in taken or path.resolve() in sources or names.identity(path) in originals

    def is_free(name: Path, source: str) -> bool:
        if is_spoken_for(name):
            return False
        if (used := owners.get(_key(name))) is None:
            return True
        # The same path with other contents is the next memory card, whose clips must not pass for finished.
        if _is_one(ledger[used]["source"], source):
            return overwrite or not (folder / used).exists()
        return not (folder / used).exists() and Path(ledger[used]["source"]) not in sources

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
        ledger.pop(owners.get(_key(chosen), ""), None)
        ledger[chosen.as_posix()], outputs[source] = {"source": real, "digest": digest}, (folder / chosen).absolute()
    with atomic.writing(folder / LEDGER) as unfinished:
        unfinished.write_text(json.dumps({"version": VERSION, "outputs": ledger}, indent=1))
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


def _read_ledger(path: Path) -> dict[str, dict[str, str]]:
    try:
        ledger = json.loads(path.read_bytes())
        if ledger["version"] > VERSION:
            raise L1StabError(f"{path} is from a newer l1stab. Upgrade, or name another output folder.")
        if any(Path(name).anchor or ".." in Path(name).parts for name in ledger["outputs"]):
            raise ValueError
        return {
            name: {key: str(entry[key]) for key in ("source", "digest")} for name, entry in ledger["outputs"].items()
        }
    except FileNotFoundError:
        return {}
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        raise L1StabError(
            f"{path} cannot be read. Delete it; outputs that exist will then count as finished."
        ) from None
