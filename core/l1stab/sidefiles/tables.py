"""Tables of numbers, however a spreadsheet or an editor saved them."""

import codecs
import csv
import math
import os
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from ..errors import L1StabError, reason
from ..hints import Array, PathLike

MAX_BYTES = 256 << 20
HEADER_WITHIN = 200  # lines
MISSING = {"", "nan", "na", "n/a", "#n/a", "none", "null", "-"}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # could be a thousand and something
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]?$)")  # but not a spreadsheet's #DIV/0!
_TIDY = str.maketrans({"\u2212": "-", "\xa0": " ", "\u202f": " ", "\ufeff": None, "\u200b": None, "\x1a": None})


def read_text(path: PathLike) -> str:
    try:
        if os.path.exists(path) and not os.path.isfile(path):
            raise L1StabError(f"{path} is not a regular file. Name a file.")
        if os.path.getsize(path) > MAX_BYTES:
            raise L1StabError(f"{path} is larger than {MAX_BYTES >> 20} MiB. Cut it down to the part that is needed.")
        with open(path, "rb") as file:
            data = file.read()
    except OSError as error:
        raise L1StabError(f"Cannot read {path}: {reason(error)}. Check the name.") from None
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and 0 in data[:4]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    # All that is read is ASCII, so a title in some code page may come out wrong.
    return data.decode(encoding, errors="replace").translate(_TIDY)


def plain_name(text: str) -> str:
    """A column's name without case, punctuation or a unit in brackets: "X-Min (px)" is "xmin"."""
    return re.sub(r"[^a-z0-9]", "", re.sub(r"\(.*\)|\[(?!\d\]).*\]", "", text.lower()))


@dataclass(frozen=True)
class Table:
    path: PathLike
    titles: list[str]  # the header as written
    preamble: list[list[str]]  # the rows above it
    _lines: list[str]
    _first: int  # the index of the first line of data
    _delimiter: str

    @classmethod
    def read(cls, path: PathLike, is_header: Callable[[list[str]], bool], example: str) -> "Table":
        """The header is the first row whose plain names satisfy `is_header`."""
        lines = re.split(r"\r\n|\r|\n", read_text(path))
        for index, line in enumerate(islice(lines, HEADER_WITHIN)):
            for delimiter in ",;\t| ":
                titles = _cells(line[:4096].lstrip("# "), delimiter)
                if is_header([plain_name(title) for title in titles]):
                    above = [_cells(earlier[:4096], delimiter) for earlier in lines[:index]]
                    return cls(path, titles, above, lines, index + 1, delimiter)
        raise L1StabError(f"{path} has no header row that names its columns. Add one, such as {example}.")

    @property
    def names(self) -> list[str]:
        return [plain_name(title) for title in self.titles]

    def error(self, line: int, problem: str) -> L1StabError:
        return L1StabError(f"{self.path}, line {line}: {problem}.")

    def numbers(self, columns: list[int]) -> tuple[Array, Array]:
        """(rows, columns) values, NaN for an empty cell; and each row's line number."""
        for column in columns:
            if self.names.count(self.names[column]) > 1:
                raise self.error(self._first, f'two columns are named "{self.titles[column]}". Remove one')
        mark = self._decimal_mark(columns)
        rows = ([line, *(self._number(text, mark, line) for text in cells)] for line, cells in self._rows(columns))
        values = np.fromiter(rows, np.dtype((float, len(columns) + 1)))
        if not len(values):
            raise L1StabError(f"{self.path} has a header but no rows. Export it again.")
        return values[:, 1:], values[:, 0].astype(int)

    def _rows(self, columns: list[int]) -> Iterator[tuple[int, list[str]]]:
        width = max(index for index, title in enumerate(self.titles) if title) + 1
        for line, text in enumerate(islice(self._lines, self._first, None), self._first + 1):
            cells = _cells(text, self._delimiter)
            if not any(cells) or _COMMENT.match(cells[0]) or cells == self.titles:
                continue
            if any(cells[width:]):
                raise self.error(
                    line,
                    f"there are more than {width} values. Use decimal points, or semicolons between values",
                )
            yield line, [cells[column] if column < len(cells) else "" for column in columns]

    def _decimal_mark(self, columns: list[int]) -> str:
        """Decided by the first value that leaves no doubt. Without one, 1,234 is an error."""
        doubtful = None
        for line, cells in self._rows(columns):
            for text in cells:
                marks = re.findall(r"[.,]", text)
                if marks and not _GROUPED.fullmatch(text) and marks.count(marks[-1]) == 1:
                    return marks[-1]
                if marks and (marks[-1] == "," or self._delimiter == ";"):
                    doubtful = doubtful or (line, text)
        if doubtful:
            raise self.error(
                doubtful[0],
                f"{doubtful[1]} could be a fraction or thousands. Write it with one more decimal, or with no separator",
            )
        return "."

    def _number(self, text: str, mark: str, line: int) -> float:
        if text.lower() in MISSING:
            return math.nan
        plain, grouping = text, "," if mark == "." else "."
        if re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}([{grouping} ']\d{{3}})+([{mark}]\d*)?", text):
            plain = re.sub(rf"[{grouping} ']", "", text)
        try:
            if grouping not in plain and math.isfinite(value := float(plain.replace(",", "."))):
                return value
        except ValueError:
            pass
        raise self.error(line, f'"{text[:40]}" is not a number with "{mark}" as its decimal mark. Correct it')


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return line.split()
    try:
        cells = (
            next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            if '"' in line
            else line.split(delimiter)
        )
    except csv.Error:
        cells = [line]
    return [cell.strip() for cell in cells]
