"""Finding the inputs, and giving each an output that is its own, in this run and in later ones."""

import hashlib
import json
import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import chain, count
from pathlib import Path

from ...errors import L1StabError
from ...media.write.containers import MUXERS
from ...system import atomic

LEDGER, VERSION = ".l1stab-batch.json", 1
DIGESTED = 1 << 16  # bytes hashed from the start and from the middle: enough to tell clips apart, and quick
# Outputs take their input's extension if it is one of these, and otherwise .mkv, which holds the most.
KEPT_EXTENSIONS = {".mp4", ".m4v", ".mov", ".mkv", ".webm", ".avi", ".ts", ".mts", ".m2ts", ".nut", ".y4m"}
VIDEO_EXTENSIONS = {*MUXERS, ".3gp", ".3g2", ".asf", ".dv", ".m2t", ".mod", ".mpeg", ".ogv", ".tod", ".vob", ".wmv"}


def find_inputs(paths: Sequence[Path], folder: Path | None) -> dict[Path, Path]:
    """Each video once, with its path below the folder that it was found in."""
    found: dict[str, tuple[Path, Path]] = {}
    for path in paths:
        videos = [(v, v.relative_to(path)) for v in _walk(path, folder)] if path.is_dir() else [(path, Path(path.name))]
        for video, relative in videos:
            found.setdefault(os.path.realpath(video), (video.absolute(), relative))
    if not found:
        raise L1StabError(f"There are no videos in {', '.join(map(str, paths))}. Name files, or another folder.")
    if folder and any(
        source.parent.resolve() == (folder / relative).parent.resolve() for source, relative in found.values()
    ):
        raise L1StabError(f"{folder} holds inputs, which the outputs would replace. Name another output folder.")
    return dict(found.values())


def _walk(top: Path, outputs: Path | None) -> Iterator[Path]:
    def refuse(error: OSError) -> None:
        raise L1StabError(f"Cannot read the folder {error.filename}: {error.strerror}. Check its permissions.")

    skipped = outputs and outputs.resolve()
    for parent, folders, names in os.walk(top, onerror=refuse):
        visible = (name for name in folders if not name.startswith("."))
        folders[:] = sorted(name for name in visible if Path(parent, name).resolve() != skipped)
        for name in sorted(names):
            if not name.startswith(".") and Path(name).suffix.lower() in VIDEO_EXTENSIONS:
                yield Path(parent, name)


def assign_outputs(inputs: dict[Path, Path], folder: Path, extension: str | None, overwrite: bool) -> dict[Path, Path]:
    """An output for each input. A ledger in the folder remembers whose each one is."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise atomic.write_error(folder, error) from None
    ledger = _read_ledger(folder / LEDGER)
    sources = {source.resolve() for source in inputs}
    taken: set[str] = set()
    outputs = {}
    by_digest = defaultdict(list)
    for name, owner in ledger.items():
        by_digest[owner["digest"]].append((Path(name), owner["source"]))
    owners = {_key(Path(name)): name for name in ledger}

    def is_free(name: Path, source: str) -> bool:
        if _key(name) in taken or (folder / name).resolve() in sources:
            return False
        if (used := owners.get(_key(name))) is None:
            return True
        # The same path with other contents is the next memory card, whose clips must not pass for finished.
        if ledger[used]["source"] == source:
            return overwrite or not (folder / used).exists()
        return not (folder / used).exists() and Path(ledger[used]["source"]) not in sources

    for source, relative in inputs.items():
        real, digest = str(source.resolve()), _digest(source)
        suffix = extension or (relative.suffix if relative.suffix.lower() in KEPT_EXTENSIONS else ".mkv")
        earlier = (
            name
            for name, owner in by_digest[digest]
            if name.suffix == suffix and re.fullmatch(rf"{re.escape(relative.stem)}(-\d+)?", name.stem)
            if _key(name) not in taken
            if owner == real or not os.path.exists(owner)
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
    """Alike for names that Windows or macOS would take for one file."""
    return unicodedata.normalize("NFC", name.as_posix()).casefold()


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
