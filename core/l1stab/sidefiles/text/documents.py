"""Reading JSON documents, and reporting where one is malformed."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

from ...errors import L1StabError
from ...types import PathLike
from .tables import read_text
from .units import UnitError

# This is whatever the file holds. A value of the wrong type raises an error, and `reading` names its place.
Json: TypeAlias = Any
JsonObject: TypeAlias = dict[str, Json]


class ShapeError(ValueError):
    """A shape that cannot be read. The message gives the cause and the remedy, and `reading` adds the place."""


def read_json(path: PathLike) -> Json:
    """The file's document, or a list of documents if it has one on each line (JSON Lines)."""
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
    """Within the block, turn an error from a malformed part of a document into a message that names the place."""
    try:
        yield
    except (ShapeError, UnitError) as error:
        raise L1StabError(f"{path}, {where}: {error}.") from None
    except (TypeError, ValueError, LookupError, AttributeError, OverflowError, RecursionError):
        example = '{"frame": 0, "bbox": [x, y, width, height]}'
        raise L1StabError(f"{path}, {where}: this is not a box. Write it as {example}.") from None
