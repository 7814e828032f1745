"""Reading tables of numbers, in whatever form a spreadsheet or an editor saved them."""

import csv
import math
import os
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import chardet
import numpy as np

from ...errors import L1StabError, reading_from
from ...types import Array, PathLike
from .units import BRACKETED_UNIT, UnitError, Units, plain_name

MAX_TEXT_BYTES = 256 << 20  # A file is read whole. A larger one is more likely a video that was named by mistake.
HEADER_WITHIN_LINES = 200  # This leaves room for any logger's preamble, and bounds the search if there is no header.
LONGEST_HEADER_CHARACTERS = 4096  # No more of a line is searched, since a file of another kind may be one huge line.
LONGEST_QUOTE_CHARACTERS = 40  # A message repeats at most this much of a bad cell.
LONGEST_CELL_LINES = 20  # A quoted cell may span this many lines. A quote that stays open for longer is a stray one.
DELIMITERS = ",;\t "  # They are tried in this order. The space comes last, since titles may contain one.
MISSING = {"", "nan", "na", "n/a", "#n/a", "none", "null", "-"}
# Windows' code pages agree on µ, ° and the no-break space, so the Western one stands for them all.
ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")
_FILLER_BYTES = b"\0\xff"  # Loggers fill the rest of a block on their card with these.
_FILLER_CHARACTERS = "\0\xff\uffff\ufffd \r\n"  # They decode to these.
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # In 1,234 or 1.234, the mark could be a separator of thousands.
_COMMENT_MARK = re.compile(r"#(?![A-Z/0]+[!?]?$)")  # A spreadsheet's error, such as #DIV/0!, is not a comment.
_OPEN_QUOTE = re.compile(r'(^|[,;\t] ?)"[^"]*$')
_NUMERIC = re.compile(r"[-+\d.,:' eE]+")
# The groups are hours, minutes and seconds.
_CLOCK_TIME = re.compile(r"(?:(\d{1,4}):)?(\d{1,4}):([0-5]\d(?:[.,]\d+)?)")
# This replaces a typographic minus and no-break spaces, and removes the invisible marks that editors leave.
_TIDY = str.maketrans({"\u2212": "-", "\xa0": " ", "\u202f": " ", "\ufeff": None, "\u200b": None, "\x1a": None})


def read_text(path: PathLike) -> str:
    with reading_from(path):
        if os.path.exists(path) and not os.path.isfile(path):
            raise L1StabError(f"{path} is not a regular file. Name a file.")
        if os.path.getsize(path) > MAX_TEXT_BYTES:
            raise L1StabError(
                f"{path} is larger than {MAX_TEXT_BYTES >> 20} MiB. Cut it down to the part that is needed."
            )
        data = Path(path).read_bytes()
    encoding = chardet.detect(data.rstrip(_FILLER_BYTES), include_encodings=ENCODINGS)["encoding"]
    if encoding is None:
        raise L1StabError(f"{path} is not text in UTF-8, UTF-16 or a Windows code page. Save it as text in UTF-8.")
    return data.decode(encoding, errors="replace").translate(_TIDY).rstrip(_FILLER_CHARACTERS)


def read_lines(path: PathLike) -> list[str]:
    return re.split(r"\r\n|\r|\n", read_text(path))


def clock_time(text: str) -> float | None:
    """The seconds in 0:01.5 or 0:00:01.5."""
    if not (parts := _CLOCK_TIME.fullmatch(text)):
        return None
    hours, minutes, seconds = (float(part.replace(",", ".")) for part in parts.groups("0"))
    return (hours * 60 + minutes) * 60 + seconds


@dataclass(frozen=True)
class Table:
    """A text table whose header has been found. Its columns are parsed when they are asked for."""

    path: PathLike
    titles: list[str]  # The header's cells, as written.
    preamble: list[list[str]]  # The rows above the header.
    _lines: list[str]
    _first: int  # The index of the first line of data.
    _delimiter: str

    @classmethod
    def read(
        cls, path: PathLike, is_header: Callable[[list[str]], bool], example: str, may_lack_header: bool = False
    ) -> "Table":
        """Read a table. Its header is the first row whose plain names satisfy `is_header`.

        `example` is a header to suggest if there is none. With `may_lack_header`, a table whose first row is several
        numbers is accepted too, and its columns are titled by number.
        """
        lines = _join_quoted(read_lines(path))
        for index, line in enumerate(islice(lines, HEADER_WITHIN_LINES)):
            for delimiter in DELIMITERS:
                titles = _cells(line[:LONGEST_HEADER_CHARACTERS].lstrip("# "), delimiter)
                if is_header([plain_name(title) for title in titles]):
                    above = [_cells(earlier[:LONGEST_HEADER_CHARACTERS], delimiter) for earlier in lines[:index]]
                    below = _cells("".join(lines[index + 1 : index + 2]), delimiter)
                    if _are_units(below, titles):
                        titles = [_with_unit(title, unit) for title, unit in zip(titles, below, strict=True)]
                        lines[index + 1] = ""
                    return cls(path, titles, above, lines, index + 1, delimiter)
        if may_lack_header and (table := cls._without_header(path, lines)):
            return table
        start = next((line[:LONGEST_QUOTE_CHARACTERS] for line in lines if line.strip()), "")
        begins = f"; it begins {start!r}" if start else ""
        raise L1StabError(
            f"{path} has no header row with all the columns needed{begins}. Give it one, such as {example}."
        )

    @classmethod
    def _without_header(cls, path: PathLike, lines: list[str]) -> "Table | None":
        rows = (line for line in lines if line.strip(DELIMITERS) and not _COMMENT_MARK.match(line))
        first = next(rows, "")[:LONGEST_HEADER_CHARACTERS]
        # Commas and spaces are tried last, since they also occur within numbers.
        for delimiter in sorted(DELIMITERS, key=lambda mark: mark in ", "):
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

    def unit(self, column: int, quantity: Units) -> float | None:
        """The size of the unit that a column's title states, or None if it states none."""
        try:
            return quantity.size(self.titles[column])
        except UnitError as error:
            raise self.header_error(str(error)) from None

    def numbers(self, columns: list[int], tick: float | None = None, lenient: bool = False) -> tuple[Array, Array]:
        """The (rows, columns) values, with NaN for an empty cell, and each row's line number.

        If `tick` is given, the first column is a time in units of `tick` seconds. It may also be written as 0:01.5. If
        `lenient`, a row that cannot be read is all NaN, and raises no error.
        """
        for column in columns:
            if self.names.count(self.names[column]) > 1:
                raise self.header_error(f'two columns are named "{self.titles[column]}". Remove one')
        rows = self._numbered_rows(columns, self._decimal_mark(columns), tick, lenient)
        values = np.fromiter(rows, np.dtype((float, 1 + len(columns))))  # A list of lists would take far more memory.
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
        """For each row of data: its line number, its cells in these columns, and whether it is wider than the header.

        Blank lines, comments and repeated headers are not data.
        """
        width = self._width
        for line, text in enumerate(islice(self._lines, self._first, None), self._first + 1):
            cells = _cells(text, self._delimiter)
            if not any(cells) or _COMMENT_MARK.match(cells[0]) or cells == self.titles:
                continue
            yield line, [cells[column] if column < len(cells) else "" for column in columns], any(cells[width:])

    def _decimal_mark(self, columns: list[int]) -> str:
        """The decimal mark of the first value that leaves no doubt. If there is no such value, 1,234 is an error."""
        ambiguous = None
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
                    ambiguous = ambiguous or (line, text)
        if ambiguous:
            line, text = ambiguous
            raise self.error(
                line, f"{text} could be a fraction or thousands. Write it with one more decimal, or with no separator"
            )
        return "."

    def _time(self, text: str, mark: str, line: int, tick: float) -> float:
        if ":" not in text:
            return self._number(text, mark, line)
        if (seconds := clock_time(text)) is None:
            problem = f'"{text[:LONGEST_QUOTE_CHARACTERS]}" is not a time such as 1.5, 0:01.5 or 0:00:01.5'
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
            quote = text[:LONGEST_QUOTE_CHARACTERS]
            raise self.error(line, f'"{quote}" is not a number with "{mark}" as its decimal mark. Correct it')
        return value


def _are_units(cells: list[str], titles: list[str]) -> bool:
    """Whether the row below the header gives its units, as laboratory loggers write them."""
    has_numbers = any(re.match(r"[-+.]?\d", cell) for cell in cells)
    is_empty = all(cell.lower() in MISSING for cell in cells)
    is_comment = any(map(_COMMENT_MARK.match, cells[:1]))
    return len(cells) == len(titles) and cells != titles and not (has_numbers or is_empty or is_comment)


def _with_unit(title: str, unit: str) -> str:
    is_needless = unit.lower() in MISSING or BRACKETED_UNIT.search(title)
    return title if is_needless else f"{title} ({unit})"


def _join_quoted(lines: list[str]) -> list[str]:
    """The lines, with each quoted cell that has line breaks put on one. Blank lines keep the numbering right."""
    for index, line in enumerate(lines):
        if line.count('"') % 2 and _OPEN_QUOTE.search(line):
            following = lines[index + 1 : index + LONGEST_CELL_LINES]
            taken = next((count for count, text in enumerate(following, 1) if text.count('"') % 2), 0)
            lines[index : index + taken + 1] = [" ".join([line, *following[:taken]])] + [""] * taken
    return lines


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return line.split()
    if '"' not in line:  # Nearly every line has no quotes, and splitting is much quicker than a CSV reader.
        cells = line.split(delimiter)
    else:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            cells = [line]
    return [cell.strip() for cell in cells]
