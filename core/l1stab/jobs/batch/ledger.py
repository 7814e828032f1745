"""The ledger: a file in the output folder that records which input each output was made from."""

import json
import os
from pathlib import Path
from typing import NamedTuple

from ...errors import L1StabError
from ...system import atomic

FILE_NAME = ".l1stab-batch.json"
VERSION = 1  # The version of the file's format.


class Owner(NamedTuple):
    """The input that an output was made from."""

    source: str  # The input's real path.
    digest: str  # A digest of the input's contents.


class _Claim(NamedTuple):
    """An output name that is to get a new owner in this run."""

    old: Owner | None
    new: Owner
    files_before: list[tuple[int, int] | None]


def report_path(video: Path) -> Path:
    return Path(f"{video}.html")


class Ledger:
    """The owner of each output name. An input becomes the owner only once that output has been written for it."""

    def __init__(self, folder: Path) -> None:
        with atomic.blaming(folder):
            folder.mkdir(parents=True, exist_ok=True)
        self.folder = folder
        self.owners = _read(folder / FILE_NAME)
        self._claims: dict[str, _Claim] = {}

    def is_used(self, name: str) -> bool:
        """Whether a video or a report of this name exists."""
        return any(self._files(name))

    def claim(self, name: str, owner: Owner, listed_as: str | None) -> None:
        """Reserve a name for an input. `listed_as` is the name's spelling in the ledger, if it is listed.

        The entry must stay safe if the run is killed. Files that are about to be replaced could then belong to the old
        input or to the new one. So their digest is entered as unknown, and they count as finished for neither.
        """
        old = self.owners.pop(listed_as, None) if listed_as else None
        is_in_doubt = old is not None and old.digest != owner.digest and self.is_used(name)
        self.owners[name] = Owner(owner.source, "unknown") if is_in_doubt else owner
        if old is None or old.digest != owner.digest:
            self._claims[name] = _Claim(old, owner, self._files(name))

    def settle(self, has_ended: bool) -> None:
        """Record the outputs that were written. If every job `has_ended`, also release the names that were not used."""
        for name, claim in self._claims.items():
            if self._files(name) != claim.files_before:
                self.owners[name] = claim.new
            elif has_ended and claim.old:
                self.owners[name] = claim.old
            elif has_ended and not self.is_used(name):
                del self.owners[name]
        if self._claims:
            self.save()

    def save(self) -> None:
        outputs = {name: owner._asdict() for name, owner in self.owners.items()}
        with atomic.writing(self.folder / FILE_NAME) as unfinished:
            unfinished.write_text(json.dumps({"version": VERSION, "outputs": outputs}, indent=1), encoding="utf-8")
            atomic.hide(unfinished)

    def _files(self, name: str) -> list[tuple[int, int] | None]:
        return [_stamp(path) for path in (self.folder / name, report_path(self.folder / name))]


def _stamp(path: Path) -> tuple[int, int] | None:
    """A file's modification time and size, which change when it is replaced. It is None for a missing file."""
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size


def _read(path: Path) -> dict[str, Owner]:
    try:
        ledger = json.loads(path.read_bytes())
        if ledger["version"] > VERSION:
            raise L1StabError(f"{path} is from a newer l1stab. Upgrade, or name another output folder.")
        if any(Path(name).anchor or ".." in Path(name).parts for name in ledger["outputs"]):
            raise ValueError
        return {name: Owner(str(entry["source"]), str(entry["digest"])) for name, entry in ledger["outputs"].items()}
    except FileNotFoundError:
        return {}
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        raise L1StabError(
            f"{path} cannot be read. Delete it; outputs that exist will then count as finished."
        ) from None
