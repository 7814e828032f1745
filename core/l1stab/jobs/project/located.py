"""Reading JSON so that each value knows its key and its line. A hand-edited file's mistake can then be pointed at."""

import json
import json.decoder
import json.scanner
import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any, NoReturn

from ...errors import L1StabError, reason

MOST_BYTES = 1 << 22  # A project takes a few kilobytes, so a file of this size is something else, such as the video.


@dataclass(frozen=True)
class Entry:
    """One value of a JSON file. The values within a list or an object are entries too."""

    value: Any
    path: Path
    line: int
    key: str = ""  # The keys and indices that lead to it, such as keep[0].boxes.

    def fail(self, problem: str) -> NoReturn:
        raise L1StabError(f"{self.path}, line {self.line}: {self.key or 'the file'} {problem}.")

    def fields(self, required: Collection[str] = (), optional: Collection[str] = ()) -> dict[str, "Entry"]:
        """The entries of an object that has these keys and no others. A null counts as left out."""
        if not isinstance(self.value, tuple):
            self.fail("must be an object, in braces")
        found: dict[str, Entry] = {}
        for name, entry in self.value:
            entry = replace(entry, key=f"{self.key}.{name}".lstrip("."))
            if name not in [*required, *optional]:
                known = get_close_matches(name, [*required, *optional], 1) or [*required, *optional]
                entry.fail(f"is not a known key. Write {' or '.join(known)}")
            if name in found:
                entry.fail("is given twice. Keep one")
            found[name] = entry
        found = {name: entry for name, entry in found.items() if entry.value is not None}
        for name in set(required) - found.keys():
            self.fail(f"lacks the key {name}. Add it")
        return found

    def items(self) -> list["Entry"]:
        if not isinstance(self.value, list):
            self.fail("must be a list, in square brackets")
        return [replace(entry, key=f"{self.key}[{index}]") for index, entry in enumerate(self.value)]

    def number(self, least: float = -math.inf, most: float = math.inf) -> float:
        if type(self.value) not in (int, float) or not abs(self.value) < 1e15:
            self.fail("must be a number, with no quotes")
        if not least <= self.value <= most:
            self.fail(f"is {self.value:g}. Give a number from {least:g} to {most:g}")
        return float(self.value)

    def numbers(self, count: int, least: float = -math.inf, most: float = math.inf) -> tuple[float, ...]:
        if len(items := self.items()) != count:
            self.fail(f"must have {count} numbers")
        return tuple(item.number(least, most) for item in items)

    def text(self) -> str:
        if not isinstance(self.value, str) or not self.value or "\0" in self.value:
            self.fail("must be text, in quotes")
        return self.value


def read_json(path: Path) -> Entry:
    try:
        with open(path, "rb") as file:
            data = file.read(MOST_BYTES)
        text = data.decode(json.detect_encoding(data))
    except OSError as error:
        raise L1StabError(f"Cannot read {path}: {reason(error)}. Check the name.") from None
    except UnicodeError:
        raise L1StabError(f"{path} is not text in UTF-8. If it is a project, save it in that encoding.") from None

    def locating(scan: Callable[[str, int], tuple[Any, int]]) -> Callable[[str, int], tuple[Entry, int]]:
        def scan_entry(text: str, start: int) -> tuple[Entry, int]:
            value, end = scan(text, start)
            return Entry(value, path, text.count("\n", 0, start) + 1), end

        return scan_entry

    # Only the standard library's Python scanner can be told how to parse the values within an object or a list.
    decoder: Any = json.JSONDecoder(object_pairs_hook=tuple)
    parse_object, parse_array = decoder.parse_object, decoder.parse_array
    decoder.parse_object = lambda start, strict, scan, *hooks: parse_object(start, strict, locating(scan), *hooks)
    decoder.parse_array = lambda start, scan: parse_array(start, locating(scan))
    decoder.scan_once = locating(json.scanner.py_make_scanner(decoder))  # type: ignore[attr-defined]
    try:
        return decoder.decode(text)
    except json.JSONDecodeError as error:
        raise L1StabError(f"{path}, line {error.lineno}: this is not JSON ({error.msg}). Correct it.") from None
    except (RecursionError, ValueError):
        raise L1StabError(f"{path} is not an l1stab project. Name one that l1stab saved.") from None
