"""Several files read as one run of bytes. A camcorder cuts its stream anywhere, even within a packet."""

import io
import os
from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate
from pathlib import Path
from typing import Any

from ...errors import reading_from


class JoinedBytes(io.RawIOBase):
    """A file that can be read and sought in. Each read opens its own file, so there is nothing to close."""

    def __init__(self, paths: Sequence[Path], sizes: Sequence[int]) -> None:
        self._paths, self._starts = paths, list(accumulate(sizes, initial=0))
        self._position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        origin = {os.SEEK_SET: 0, os.SEEK_CUR: self._position, os.SEEK_END: self._starts[-1]}[whence]
        self._position = max(origin + offset, 0)
        return self._position

    def readinto(self, buffer: Any) -> int:
        number = bisect_right(self._starts, self._position) - 1
        if number == len(self._paths):
            return 0
        with reading_from(self._paths[number]), open(self._paths[number], "rb", buffering=0) as file:
            file.seek(self._position - self._starts[number])
            count = file.readinto(memoryview(buffer)[: self._starts[number + 1] - self._position]) or 0
        self._position += count
        return count
