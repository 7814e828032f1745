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

MAX_BYTES = 256 << 20  # a file is read whole, and a larger one is more likely a video named by mistake
HEADER_WITHIN = 200  # lines: room for any logger's preamble, without searching all of a file that has no header
LONGEST_HEADER = 4096  # characters of a line that are searched; a file of another kind may be one huge line
LONGEST_QUOTE = 40  # characters of a bad cell that a message repeats
DELIMITERS = ",;\t| "  # in the order tried; a space is last, since titles may contain one
MISSING = {"", "nan", "na", "n/a", "#n/a", "none", "null", "-"}
_MARKS = {  # UTF-32's come first, since one of them begins with UTF-16's
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # could be a thousand and something
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]?$)")  # but not a spreadsheet's #DIV/0!
_BRACKETED_UNIT = re.compile(r"\(.*\)|\[(?!\d\]).*\]")  # but not an index, as in gyro[0]
# A typographic minus, non-breaking spaces, and invisible marks that editors leave.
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
    # All that is read is ASCII, so a title in some code page may come out wrong.
    return data.decode(_encoding(data), errors="replace").translate(_TIDY)


def _encoding(data: bytes) -> str:
    for mark, name in _MARKS.items():
        if data.startswith(mark):
            return name
    if 0 in data[:4]:  # UTF-16 without a mark: every other byte of ASCII text is zero
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8"


def plain_name(text: str) -> str:
    """A column's name without case, punctuation or a unit in brackets: "X-Min (px)" is "xmin"."""
    without_unit = _BRACKETED_UNIT.sub("", text.lower())
    return re.sub(r"[^a-z0-9]", "", without_unit)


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
            for delimiter in DELIMITERS:
                titles = _cells(line[:LONGEST_HEADER].lstrip("# "), delimiter)
                if is_header([plain_name(title) for title in titles]):
                    above = [_cells(earlier[:LONGEST_HEADER], delimiter) for earlier in lines[:index]]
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
        row_type = np.dtype((float, 1 + len(columns)))
        values = np.fromiter(self._numbered_rows(columns, mark), row_type)  # a list of lists would take far more memory
        if not len(values):
            raise L1StabError(f"{self.path} has a header but no rows. Export it again.")
        return values[:, 1:], values[:, 0].astype(int)

    def _numbered_rows(self, columns: list[int], mark: str) -> Iterator[list[float]]:
        for line, cells in self._rows(columns):
            numbers = [self._number(text, mark, line) for text in cells]
            yield [line, *numbers]

    def _rows(self, columns: list[int]) -> Iterator[tuple[int, list[str]]]:
        """The line number and these cells of each row of data. Blank lines, comments and repeated headers are not."""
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
                if not marks:
                    continue
                last = marks[-1]
                could_group = _GROUPED.fullmatch(text) or marks.count(last) > 1
                if not could_group:
                    return last
                # A point is taken as decimal, except among semicolons, which go with decimal commas.
                if last == "," or self._delimiter == ";":
                    doubtful = doubtful or (line, text)
        if doubtful:
            line, text = doubtful
            raise self.error(
                line, f"{text} could be a fraction or thousands. Write it with one more decimal, or with no separator"
            )
        return "."

    def _number(self, text: str, mark: str, line: int) -> float:
        if text.lower() in MISSING:
            return math.nan
        grouping = "," if mark == "." else "."
        separator = f"[{grouping} ']"
        is_in_thousands = re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}({separator}\d{{3}})+([{mark}]\d*)?", text)
        plain = re.sub(separator, "", text) if is_in_thousands else text
        try:
            value = float(plain.replace(",", "."))
        except ValueError:
            value = math.nan
        if grouping in plain or not math.isfinite(value):
            quote = text[:LONGEST_QUOTE]
            raise self.error(line, f'"{quote}" is not a number with "{mark}" as its decimal mark. Correct it')
        return value


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return line.split()
    if '"' not in line:  # nearly every line, and splitting is much quicker than a CSV reader
        cells = line.split(delimiter)
    else:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            cells = [line]
    return [cell.strip() for cell in cells]
