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

from ...errors import L1StabError, reason
from ...types import Array, PathLike

MAX_BYTES = 256 << 20  # a file is read whole, and a larger one is more likely a video named by mistake
HEADER_WITHIN = 200  # lines: room for any logger's preamble, without searching all of a file that has no header
LONGEST_HEADER = 4096  # characters of a line that are searched; a file of another kind may be one huge line
LONGEST_QUOTE = 40  # characters of a bad cell that a message repeats
LONGEST_CELL = 20  # lines of a note in quotes; a quote that stays open for longer is a stray one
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
_OPEN_QUOTE = re.compile(r'(^|[,;\t|] ?)"[^"]*$')
_NUMERIC = re.compile(r"[-+\d.,:' eE]+")
_CLOCK_TIME = re.compile(r"(?:(\d{1,4}):)?(\d{1,4}):([0-5]\d(?:[.,]\d+)?)")  # hours, minutes, seconds
BRACKETED_UNIT = re.compile(r"\(.*\)|\[(?!\d\]).*\]")  # but not an index, as in gyro[0]
_PADDING = "\0\xff\uffff\ufffd \r\n"  # what fills the rest of a block on a logger's card
# Bytes that are not UTF-8 are taken for Latin-1, which shares µ, ° and the hard space with Windows' code pages.
_LATIN = {0xDC00 + byte: byte for byte in range(0x80, 0x100)}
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
    encoding = _encoding(data)
    text = data.decode(encoding, errors="surrogateescape" if encoding == "utf-8" else "replace")
    return text.translate(_LATIN).translate(_TIDY).rstrip(_PADDING)


def read_lines(path: PathLike) -> list[str]:
    return re.split(r"\r\n|\r|\n", read_text(path))


def _encoding(data: bytes) -> str:
    for mark, name in _MARKS.items():
        if data.startswith(mark):
            return name
    if 0 in data[:4]:  # UTF-16 without a mark: every other byte of ASCII text is zero
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8"


def plain_name(text: str) -> str:
    """A column's name without case, punctuation or a unit in brackets: "X-Min (px)" is "xmin"."""
    without_unit = BRACKETED_UNIT.sub("", text.lower())
    return re.sub(r"[^a-z0-9]", "", without_unit)


def clock_time(text: str) -> float | None:
    """The seconds in 0:01.5 or 0:00:01.5."""
    if not (parts := _CLOCK_TIME.fullmatch(text)):
        return None
    hours, minutes, seconds = (float(part.replace(",", ".")) for part in parts.groups("0"))
    return (hours * 60 + minutes) * 60 + seconds


class NoHeaderError(L1StabError):
    """No row names the columns that are needed."""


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
        lines = _join_quoted(read_lines(path))
        for index, line in enumerate(islice(lines, HEADER_WITHIN)):
            for delimiter in DELIMITERS:
                titles = _cells(line[:LONGEST_HEADER].lstrip("# "), delimiter)
                if is_header([plain_name(title) for title in titles]):
                    above = [_cells(earlier[:LONGEST_HEADER], delimiter) for earlier in lines[:index]]
                    below = _cells("".join(lines[index + 1 : index + 2]), delimiter)
                    if _are_units(below, titles):
                        titles = [_with_unit(title, unit) for title, unit in zip(titles, below, strict=True)]
                        lines[index + 1] = ""
                    return cls(path, titles, above, lines, index + 1, delimiter)
        start = next((line[:LONGEST_QUOTE] for line in lines if line.strip()), "")
        begins = f"; it begins {start!r}" if start else ""
        raise NoHeaderError(
            f"{path} has no header row with all the columns needed{begins}. Give it one, such as {example}."
        )

    @classmethod
    def without_header(cls, path: PathLike) -> "Table | None":
        """If its first row is several numbers. The columns are titled by their places."""
        lines = read_lines(path)
        rows = (line for line in lines if line.strip(DELIMITERS) and not _COMMENT.match(line))
        first = next(rows, "")[:LONGEST_HEADER]
        for delimiter in sorted(DELIMITERS, key=lambda mark: mark in ", "):  # those two also occur within numbers
            cells = _cells(first.rstrip(DELIMITERS), delimiter)
            if len(cells) > 1 and all(map(_NUMERIC.fullmatch, cells)):
                return cls(path, [f"column {place + 1}" for place in range(len(cells))], [], lines, 0, delimiter)
        return None

    @property
    def names(self) -> list[str]:
        return [plain_name(title) for title in self.titles]

    def error(self, line: int, problem: str) -> L1StabError:
        return L1StabError(f"{self.path}, line {line}: {problem}.")

    def header_error(self, problem: str) -> L1StabError:
        return self.error(self._first, problem)

    def numbers(self, columns: list[int], tick: float | None = None, lenient: bool = False) -> tuple[Array, Array]:
        """(rows, columns) values, NaN for an empty cell; and each row's line number.

        With a `tick`, the first column is a time in units of so many seconds, which may also be written 0:01.5.
        If `lenient`, a row that cannot be read is all NaN.
        """
        for column in columns:
            if self.names.count(self.names[column]) > 1:
                raise self.header_error(f'two columns are named "{self.titles[column]}". Remove one')
        rows = self._numbered_rows(columns, self._decimal_mark(columns), tick, lenient)
        values = np.fromiter(rows, np.dtype((float, 1 + len(columns))))  # a list of lists would take far more memory
        if not len(values):
            raise L1StabError(f"{self.path} has a header but no rows. Export it again.")
        return values[:, 1:], values[:, 0].astype(int)

    def texts(self, column: int) -> list[str]:
        """A column as written, with the same rows as `numbers` gives."""
        return [cells[0] for _, cells, _ in self._rows([column])]

    def _numbered_rows(self, columns: list[int], mark: str, tick: float | None, lenient: bool) -> Iterator[list[float]]:
        for line, cells, is_too_long in self._rows(columns):
            try:
                if is_too_long:
                    remedy = "Use decimal points, or semicolons between values"
                    raise self.error(line, f"there are more than {self._width} values. {remedy}")
                first = self._time(cells[0], mark, line, tick) if tick else self._number(cells[0], mark, line)
                numbers = [first, *(self._number(text, mark, line) for text in cells[1:])]
            except L1StabError:
                if not lenient:
                    raise
                numbers = [math.nan] * len(cells)
            yield [line, *numbers]

    @property
    def _width(self) -> int:
        return max(index for index, title in enumerate(self.titles) if title) + 1

    def _rows(self, columns: list[int]) -> Iterator[tuple[int, list[str], bool]]:
        """Of each row of data: its line number, these cells, and whether it has more than the header.

        Blank lines, comments and repeated headers are not data.
        """
        width = self._width
        for line, text in enumerate(islice(self._lines, self._first, None), self._first + 1):
            cells = _cells(text, self._delimiter)
            if not any(cells) or _COMMENT.match(cells[0]) or cells == self.titles:
                continue
            yield line, [cells[column] if column < len(cells) else "" for column in columns], any(cells[width:])

    def _decimal_mark(self, columns: list[int]) -> str:
        """Decided by the first value that leaves no doubt. Without one, 1,234 is an error."""
        doubtful = None
        for line, cells, _ in self._rows(columns):
            for text in cells:
                marks = re.findall(r"[.,]", text)
                if not marks or not _NUMERIC.fullmatch(text):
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

    def _time(self, text: str, mark: str, line: int, tick: float) -> float:
        if ":" not in text:
            return self._number(text, mark, line)
        if (seconds := clock_time(text)) is None:
            problem = f'"{text[:LONGEST_QUOTE]}" is not a time such as 1.5, 0:01.5 or 0:00:01.5'
            raise self.error(line, f"{problem}. Write it so, without a date or a count of frames")
        return seconds / tick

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


def _are_units(cells: list[str], titles: list[str]) -> bool:
    """Whether the row below the header gives its units, as laboratory loggers write them."""
    has_numbers = any(re.match(r"[-+.]?\d", cell) for cell in cells)
    is_empty = all(cell.lower() in MISSING for cell in cells)
    is_comment = any(map(_COMMENT.match, cells[:1]))
    return len(cells) == len(titles) and cells != titles and not (has_numbers or is_empty or is_comment)


def _with_unit(title: str, unit: str) -> str:
    is_needless = unit.lower() in MISSING or BRACKETED_UNIT.search(title)
    return title if is_needless else f"{title} ({unit})"


def _join_quoted(lines: list[str]) -> list[str]:
    """Puts a quoted cell that has line breaks on one line. Blank lines make up for them, so the numbers hold."""
    for index, line in enumerate(lines):
        if line.count('"') % 2 and _OPEN_QUOTE.search(line):
            following = lines[index + 1 : index + LONGEST_CELL]
            taken = next((count for count, text in enumerate(following, 1) if text.count('"') % 2), 0)
            lines[index : index + taken + 1] = [" ".join([line, *following[:taken]])] + [""] * taken
    return lines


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
