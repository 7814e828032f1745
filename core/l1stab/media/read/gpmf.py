"""The gyro samples that a GoPro embeds in its video, as GPMF."""

import os
import struct
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import av
import numpy as np

from ...errors import L1StabError
from ...records.gyro_log import GyroLog
from ...types import Array, PathLike
from ..files import open_input
from ..video import fraction

HEADER_BYTES = 4 << 20  # searched at each end of the file for the camera's settings
STABILIZATION_ON = b"EISEc\x01\x00\x01Y"  # the entry EISE, holding the one character Y
ENTRY_HEAD = struct.Struct(">4scBH")  # key, type, size of an item, count of items
NESTED = b"\0"  # the type of an entry that holds entries
MAX_DEPTH = 4  # levels; gyro samples lie two down, and a damaged file could nest without end
MIN_PAYLOADS = 3  # with fewer, their starts say too little about the clock, so the last one's end counts too
NUMBERS = {b"s": ">i2", b"S": ">u2", b"l": ">i4", b"L": ">u4", b"f": ">f4"}


class _Payload(NamedTuple):
    start: float  # seconds from the beginning of the file
    duration: float  # seconds
    rates: Array  # (k, 3)


def read_gpmf(path: PathLike) -> GyroLog:
    payloads = _payloads(path)
    if not payloads:
        raise L1StabError(f"{path} has no GoPro gyro track. Give --gyro a .gcsv or .csv file, or leave it out.")
    rates = np.concatenate([payload.rates for payload in payloads])
    return GyroLog(f"The gyro track of {path}", _sample_times(payloads), rates, None, _says_stabilized(path))


def _payloads(path: PathLike) -> list[_Payload]:
    """The packets that hold gyro samples, up to any damage."""
    payloads = []
    with open_input(path) as container, suppress(av.FFmpegError):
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
                payloads.append(_Payload(start, float((packet.duration or 1) * tick), rates))
    return payloads


def _sample_times(payloads: list[_Payload]) -> Array:
    """A payload's time is only roughly its first sample's, but the sensor's clock is steady: fit a line."""
    times = [payload.start for payload in payloads]
    if len(payloads) < MIN_PAYLOADS:
        times.append(payloads[-1].start + payloads[-1].duration)
    samples_before = np.cumsum([0] + [len(payload.rates) for payload in payloads])
    line = np.polyfit(samples_before[: len(times)], times, 1)
    return np.polyval(line, np.arange(samples_before[-1]))


def _says_stabilized(path: PathLike) -> bool:
    """The camera's settings are GPMF too, in the header at one end of the file or the other."""
    with open(path, "rb") as file:
        head = file.read(HEADER_BYTES)
        size = file.seek(0, os.SEEK_END)
        file.seek(max(size - HEADER_BYTES, 0))
        return STABILIZATION_ON in head + file.read()


def _entries(data: bytes, depth: int = 0) -> Iterator[tuple[bytes, bytes, bytes]]:
    """(key, type, value) of each entry, depth first. An entry is a key, a type, a size and a count, padded to 4."""
    offset = 0
    while offset + ENTRY_HEAD.size <= len(data):
        key, kind, size, count = ENTRY_HEAD.unpack_from(data, offset)
        offset += ENTRY_HEAD.size
        length = size * count
        value = data[offset : offset + length]
        yield key, kind, value
        if kind == NESTED and depth < MAX_DEPTH:
            yield from _entries(value, depth + 1)
        padding = -length % 4
        offset += length + padding


def _rates(payload: bytes) -> Array:
    """The first device's (k, 3) rates."""
    scale, rates = np.ones(1), np.empty((0, 3))
    for key, kind, value in _entries(payload):
        if key == b"STRM":
            scale = np.ones(1)
        elif kind in NUMBERS and key in (b"SCAL", b"GYRO"):
            dtype = np.dtype(NUMBERS[kind])
            numbers = np.frombuffer(value, dtype, len(value) // dtype.itemsize).astype(float)
            has_usable_scale = len(scale) in (1, 3) and scale.all()
            if key == b"SCAL":
                scale = numbers
            elif not len(rates) and has_usable_scale:
                triples = numbers[: len(numbers) // 3 * 3].reshape(-1, 3)
                rates = np.nan_to_num(triples / scale)
    return rates
