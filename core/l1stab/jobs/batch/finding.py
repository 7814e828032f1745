"""Finding a batch's inputs among files, folders and wildcards."""

import glob
import os
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from pathlib import Path

from ...errors import L1StabError, warn
from ...media.write.containers import MUXERS
from ...system.atomic import folded, identities, identity, is_same

VIDEO_EXTENSIONS = {
    *MUXERS,
    *(".3gp", ".3g2", ".asf", ".divx", ".dv", ".f4v", ".insv", ".m2t", ".m2v", ".mod", ".mpe", ".mpeg", ".mqv"),
    *(".ogv", ".qt", ".tod", ".vob", ".wmv"),
}
# These are notes, logs and indexes, which are skipped silently. A warning names any other file that is skipped.
COMPANION_EXTENSIONS = {
    *(".aae", ".bdm", ".cpi", ".csv", ".db", ".gcsv", ".html", ".ini", ".json", ".log", ".mpl", ".srt", ".thm"),
    *(".txt", ".xml", ".xmp"),
}
# Windows, macOS, Linux and file servers keep deleted files, snapshots and previews in these folders. The names are in
# the form that `folded` gives.
SYSTEM_FOLDERS = {
    *("$recycle.bin", "recycler", "recycled", "system volume information", "__macosx", "network trash folder"),
    *("temporary items", "lost+found", "@eadir", "#recycle", "#snapshot", "@recycle", "@recently-snapshot"),
}


def find_inputs(paths: Sequence[Path], folder: Path | None) -> dict[Path, Path]:
    """Map each video, once, to its path below the folder that it was found in. `folder` is the output folder."""
    search = _VideoSearch(folder)
    found: dict[Hashable, tuple[Path, Path]] = {}
    for path in paths:
        for video, relative in search.videos(path):
            real = os.path.realpath(video)
            # Two hard links count as two inputs, and two spellings of one name count as one.
            key = identity(real) or real, folded(real)
            found.setdefault(key, (video.absolute(), relative))
    taken = {video for video, _ in found.values()}
    if passed_over := [path for path in search.passed_over if path.absolute() not in taken]:
        warn(f"Passed over, as not known to be videos: {_listed(passed_over)}. Name a file or folder to have it tried.")
    if all(_is_wildcard(video) for video in taken):
        raise L1StabError(f"There are no videos in {', '.join(map(str, paths))}. Name files, or another folder.")
    if folder and any(is_same(video.parent, (folder / relative).parent) for video, relative in found.values()):
        raise L1StabError(f"{folder} holds inputs, which the outputs would replace. Name another output folder.")
    return dict(found.values())


class _VideoSearch:
    """Finds the videos that a path names, and keeps a list of the files that it passed over."""

    def __init__(self, outputs: Path | None) -> None:
        self._outputs = identities([outputs])
        self.passed_over: list[Path] = []

    def videos(self, given: Path) -> Iterator[tuple[Path, Path]]:
        for path in self._expanded(given):
            if path.is_dir():
                yield from ((video, video.relative_to(path)) for video in self._walk(path))
            else:
                yield path, Path(path.name)

    def _expanded(self, given: Path) -> list[Path]:
        """The paths that a wildcard matches, since Windows' shells leave that to the program.

        A wildcard that matches nothing is returned as it is, and later fails like any missing file.
        """
        if not _is_wildcard(given):
            return [given]
        plain_brackets = str(given).replace("[", "[[]")  # Brackets are first taken literally, as they are on Windows.
        matches = glob.glob(plain_brackets, recursive=True) or glob.glob(str(given), recursive=True)
        if not matches:
            return [given]
        names_an_extension = bool(given.suffix) and not glob.has_magic(given.suffix)
        wanted = []
        for path in sorted(map(Path, matches)):
            reached = [part for part in (path, *path.parents) if part.name and part.name not in given.parts]
            if any(map(self._is_avoided, reached)):
                continue
            if names_an_extension or path.is_dir() or self._accept(path):
                wanted.append(path)
        return wanted

    def _walk(self, top: Path) -> Iterator[Path]:
        def refuse(error: OSError) -> None:
            raise L1StabError(f"Cannot read the folder {error.filename}: {error.strerror}. Check its permissions.")

        for parent, folders, files in os.walk(top, onerror=refuse):
            folders[:] = sorted(name for name in folders if not self._is_avoided(Path(parent, name)))
            self.passed_over += [Path(parent, name) for name in folders if Path(parent, name).is_symlink()]
            visible = (Path(parent, name) for name in sorted(files) if not name.startswith("."))
            yield from filter(self._accept, visible)

    def _is_avoided(self, folder: Path) -> bool:
        is_system_folder = folder.name.startswith(".") or folded(folder.name) in SYSTEM_FOLDERS
        return is_system_folder or identity(folder) in self._outputs

    def _accept(self, file: Path) -> bool:
        """Whether the file is a video. A file of an unknown type is added to `passed_over`."""
        extension = file.suffix.lower()
        if extension not in VIDEO_EXTENSIONS and extension not in COMPANION_EXTENSIONS:
            self.passed_over.append(file)
        return extension in VIDEO_EXTENSIONS


def _is_wildcard(path: Path) -> bool:
    return glob.has_magic(str(path)) and not os.path.lexists(path)


def _listed(paths: list[Path]) -> str:
    """The first path with each extension, and how many more have that extension."""
    by_extension = defaultdict(list)
    for path in dict.fromkeys(paths):
        by_extension[path.suffix.lower()].append(path)
    return ", ".join(
        f"{first} and {len(rest)} like it" if rest else str(first) for first, *rest in by_extension.values()
    )
