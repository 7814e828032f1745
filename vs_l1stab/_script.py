"""The evaluation of a script that a call to the filter is part of.

A clip has no identity that outlives its process, and only reading every frame proves that it is unchanged. What made
the clip is far cheaper to compare: the script's text, its arguments and the files that it names.
"""

import ast
import inspect
import os
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from types import CodeType, FrameType

import vapoursynth as vs

HOSTS = ("__vapoursynth__", "__vspreview__")  # a script's __name__ under vspipe and under previewers
CLAIMS = "__l1stab_claims__"
ANALYSED = ("clip", "mask")  # the only keywords that bear on the motion

Inputs = tuple[vs.VideoNode, vs.VideoNode | None]


@dataclass
class _Claims:
    """What the calls of one evaluation have passed with each cache."""

    code: CodeType
    inputs: dict[Path, list[Inputs]] = field(default_factory=dict)


class Script:
    """The running script. In a Python program that has none, the function that called the filter stands in."""

    def __init__(self) -> None:
        callers = _callers()
        self._caller = callers[0]
        self._frame = next(filter(_is_script, callers), self._caller)
        self.path = _find_file(self._frame.f_code.co_filename)

    def claim(self, cache: Path, clip: vs.VideoNode, mask: vs.VideoNode | None) -> int:
        """How many other clips this evaluation passed with the cache before it first passed this one."""
        # Kept among the script's variables, so that the nodes go when it does. A previewer may reuse those variables
        # for the next evaluation, but it compiles the script anew.
        variables = self._frame.f_locals
        if CLAIMS not in variables or variables[CLAIMS].code is not self._frame.f_code:
            variables[CLAIMS] = _Claims(self._frame.f_code)
        earlier = variables[CLAIMS].inputs.setdefault(cache, [])
        for number, (other_clip, other_mask) in enumerate(earlier):
            if other_clip is clip and other_mask is mask:
                return number
        earlier.append((clip, mask))
        return len(earlier) - 1

    def state(self, cache: Path) -> str | None:
        """All that can be seen of what made the clip, or None if the running text is not in the script's file."""
        tree = self._text_so_far()
        if tree is None:
            return None
        variables = {name: value for name, value in self._frame.f_globals.items() if not name.startswith("__")}
        texts = {name: os.fsdecode(value) for name, value in variables.items() if isinstance(value, str | bytes | Path)}
        literals = [node.value for node in ast.walk(tree) if isinstance(node, ast.Constant)]
        imported = [_defining_file(value) for value in variables.values()]
        files = _existing_files([*texts.values(), *literals, *imported])
        versions = [(str(file), *_version(file)) for file in sorted(files - {self.path, cache})]
        return repr((ast.dump(tree), sorted(texts.items()), versions))

    def _text_so_far(self) -> ast.Module | None:
        try:
            text = self.path.read_bytes()
            tree = ast.parse(text)
        except (OSError, SyntaxError, ValueError):
            return None
        if not _is_top_level(self._frame):
            return tree
        saved_code = compile(text, self.path, "exec", dont_inherit=True)
        if saved_code != self._frame.f_code:  # an editor's unsaved text
            return None
        tree.body = [statement for statement in tree.body if statement.lineno <= self._frame.f_lineno]
        if self._caller.f_code.co_filename == self._frame.f_code.co_filename:
            _drop_settings(tree, self._caller)
        return tree


def _is_top_level(frame: FrameType) -> bool:
    return frame.f_code.co_name == "<module>"


def _is_script(frame: FrameType) -> bool:
    is_hosted = frame.f_globals.get("__name__") in HOSTS or frame.f_code.co_filename.endswith(".vpy")
    return is_hosted and _is_top_level(frame)


def _callers() -> list[FrameType]:
    """The stack outside this package, innermost first."""
    callers, frame = [], inspect.currentframe()
    while frame:
        if frame.f_globals.get("__package__") != __package__:
            callers.append(frame)
        frame = frame.f_back
    return callers


def _find_file(name: str) -> Path:
    """vspipe keeps the name as it was typed, and then moves to the script's folder."""
    path = Path(name)
    if not os.path.isfile(path):
        path = Path(path.name)
    return path.resolve()


def _drop_settings(tree: ast.Module, caller: FrameType) -> None:
    """From the running call only, since an earlier call's settings may shape this one's clip."""
    running = inspect.getframeinfo(caller, context=0).positions
    if running is None:
        return
    end = running.end_lineno, running.end_col_offset
    for node in ast.walk(tree):
        if isinstance(node, ast.Call) and (node.end_lineno, node.end_col_offset) == end:
            kept = (*ANALYSED, None)  # None is a ** argument, which may hold either
            node.keywords = [keyword for keyword in node.keywords if keyword.arg in kept]


def _defining_file(value: object) -> str | None:
    if inspect.ismodule(value) or inspect.isclass(value) or inspect.isfunction(value):
        with suppress(TypeError, OSError):  # built in
            return inspect.getfile(value)
    return None


def _existing_files(candidates: Iterable[object]) -> set[Path]:
    return {Path(name).resolve() for name in candidates if isinstance(name, str) and os.path.isfile(name)}


def _version(file: Path) -> tuple[int, int]:
    status = file.stat()
    return status.st_size, status.st_mtime_ns
