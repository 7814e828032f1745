"""JSON documents, and the numbers in them."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

from ...errors import L1StabError
from ...types import PathLike
from .tables import read_text
from .units import UnitError

Json: TypeAlias = Any  # whatever the file holds: a value of the wrong type raises, and `reading` names the place
Record: TypeAlias = dict[str, Json]


class ShapeError(ValueError):
    """The cause and the remedy, to which `reading` adds the file and the place."""


def read_json(path: PathLike) -> Json:
    """One document, or a list of those that the file has one to a line."""
    text = read_text(path)
    try:
        try:
            return json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            return [json.loads(line) for line in text.splitlines() if line.strip()]
    except (ValueError, RecursionError) as error:
        raise L1StabError(f"{path} is not valid JSON: {error}. Correct it.") from None


@contextmanager
def reading(path: PathLike, where: str) -> Iterator[None]:
    """Turns what a malformed part of a document raises into a message."""
    try:
        yield
    except (ShapeError, UnitError) as error:
        raise L1StabError(f"{path}, {where}: {error}.") from None
    except (TypeError, ValueError, LookupError, AttributeError, OverflowError, RecursionError):
        example = '{"frame": 0, "bbox": [x, y, width, height]}'
        raise L1StabError(f"{path}, {where}: this is not a box. Write it as {example}.") from None
