"""The gyro samples that a GoPro embeds in its video, in the GoPro Metadata Format (GPMF)."""

import os
import struct
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

import av
import numpy as np
from av.container import InputContainer

from ...errors import L1StabError
from ...records.motion import GyroLog
from ...types import Array, PathLike
from ..files import open_input
from ..video import fraction

HEADER_BYTES = 4 << 20  # This much at each end of the file is searched for the camera's settings.
STABILIZATION_ON = b"EISEc\x01\x00\x01Y"  # This is the entry EISE, holding the one character Y.
ENTRY_HEAD = struct.Struct(">4scBH")  # An entry begins with its key, its type, its item size and its item count.
NESTED = b"\0"  # An entry of this type holds other entries.
MAX_NESTING_LEVELS = 4  # Gyro samples lie two levels down, and a damaged file could nest without end.
# With fewer payloads, their start times say too little about the clock, so the end of the last is used too.
MIN_PAYLOADS = 3
NUMBER_TYPES = {b"s": ">i2", b"S": ">u2", b"l": ">i4", b"L": ">u4", b"f": ">f4"}


class _GyroPayload(NamedTuple):
    start: float  # Seconds from the beginning of the file.
    duration: float  # Seconds.
    rates: Array  # (k, 3) angular rates.


def read_gpmf(path: PathLike, open_recording: Callable[[], InputContainer] | None = None) -> GyroLog:
    """The track of a file, or else that of the recording which begins with that file and which the function opens."""
    with open_recording() if open_recording else open_input(path) as container:
        payloads = _payloads(container)
    if not payloads:
        raise L1StabError(f"{path} has no GoPro gyro track.", "gyro_file", "no_gyro")
    rates = np.concatenate([payload.rates for payload in payloads])
    return GyroLog(f"The gyro track of {path}", _sample_times(payloads), rates, None, _is_marked_stabilized(path))


def _payloads(container: InputContainer) -> list[_GyroPayload]:
    """The packets that hold gyro samples, as far as the file is undamaged."""
    payloads = []
    with suppress(av.FFmpegError):
        if not container.streams.data:
            return []
        zero = (container.start_time or 0) / av.time_base
        for packet in container.demux(list(container.streams.data)):
            data = bytes(packet)
            if not data.startswith(b"DEVC") or packet.pts is None:
                continue
            rates = _rates(data)
            if len(rates):
                tick = fraction(packet.time_base)
                start = float(packet.pts * tick) - zero
                payloads.append(_GyroPayload(start, float((packet.duration or 1) * tick), rates))
    return payloads


def _sample_times(payloads: list[_GyroPayload]) -> Array:
    """The time of each sample, from a least-squares line through the payloads' times.

    A payload's time is only roughly that of its first sample, but the sensor's clock is steady.
    """
    times = [payload.start for payload in payloads]
    if len(payloads) < MIN_PAYLOADS:
        times.append(payloads[-1].start + payloads[-1].duration)
    samples_before = np.cumsum([0] + [len(payload.rates) for payload in payloads])
    line = np.polyfit(samples_before[: len(times)], times, 1)
    return np.polyval(line, np.arange(samples_before[-1]))


def _is_marked_stabilized(path: PathLike) -> bool:
    """Whether the camera's settings say that it stabilized the picture. They lie near one end of the file."""
    with open(path, "rb") as file:
        head = file.read(HEADER_BYTES)
        size = file.seek(0, os.SEEK_END)
        file.seek(max(size - HEADER_BYTES, 0))
        return STABILIZATION_ON in head + file.read()


def _entries(data: bytes, depth: int = 0) -> Iterator[tuple[bytes, bytes, bytes]]:
    """The key, type and value of each entry, depth first. Values are padded to a multiple of 4 bytes."""
    offset = 0
    while offset + ENTRY_HEAD.size <= len(data):
        key, kind, size, count = ENTRY_HEAD.unpack_from(data, offset)
        offset += ENTRY_HEAD.size
        length = size * count
        value = data[offset : offset + length]
        yield key, kind, value
        if kind == NESTED and depth < MAX_NESTING_LEVELS:
            yield from _entries(value, depth + 1)
        padding = -length % 4
        offset += length + padding


def _rates(payload: bytes) -> Array:
    """The (k, 3) angular rates of the first device in a payload."""
    scale, rates = np.ones(1), np.empty((0, 3))
    for key, kind, value in _entries(payload):
        if key == b"STRM":
            scale = np.ones(1)
        elif kind in NUMBER_TYPES and key in (b"SCAL", b"GYRO"):
            dtype = np.dtype(NUMBER_TYPES[kind])
            numbers = np.frombuffer(value, dtype, len(value) // dtype.itemsize).astype(float)
            has_usable_scale = len(scale) in (1, 3) and scale.all()
            if key == b"SCAL":
                scale = numbers
            elif not len(rates) and has_usable_scale:
                triples = numbers[: len(numbers) // 3 * 3].reshape(-1, 3)
                rates = np.nan_to_num(triples / scale)
    return rates
