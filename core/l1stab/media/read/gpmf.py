"""The gyro samples that a GoPro embeds in its video, as GPMF."""

import struct
from collections.abc import Iterator
from contextlib import suppress

import av
import numpy as np

from ...errors import L1StabError
from ...hints import Array, PathLike
from ...records.gyro_log import GyroLog
from ..files import open_input

HEADER_BYTES = 4 << 20
NUMBERS = {b"s": ">i2", b"S": ">u2", b"l": ">i4", b"L": ">u4", b"f": ">f4"}


def read_gpmf(path: PathLike) -> GyroLog:
    payloads = []
    with open_input(path) as container, suppress(av.FFmpegError):
        for packet in container.demux(list(container.streams.data)) if container.streams.data else ():
            if bytes(packet)[:4] == b"DEVC" and packet.pts is not None:
                samples = _rates(bytes(packet))
                if len(samples):
                    start = float(packet.pts * packet.time_base) - (container.start_time or 0) / av.time_base
                    payloads.append((start, float((packet.duration or 1) * packet.time_base), samples))
    if not payloads:
        raise L1StabError(f"{path} has no GoPro gyro track. Give --gyro a .gcsv or .csv file, or leave it out.")
    # A payload's time is only roughly its first sample's, but the sensor's clock is steady: fit a line.
    starts, counts = [start for start, _, _ in payloads], np.cumsum([0, *(len(s) for _, _, s in payloads)])
    if len(payloads) < 3:
        starts.append(starts[-1] + payloads[-1][1])
    line = np.polyfit(counts[: len(starts)], starts, 1)
    rates = np.concatenate([samples for _, _, samples in payloads])
    return GyroLog(
        f"The gyro track of {path}", np.polyval(line, np.arange(len(rates))), rates, None, _says_stabilized(path)
    )


def _says_stabilized(path: PathLike) -> bool:
    """The camera's settings are GPMF too, in the header at one end of the file or the other."""
    with open(path, "rb") as file:
        head = file.read(HEADER_BYTES)
        file.seek(max(file.seek(0, 2) - HEADER_BYTES, 0))
        return b"EISEc\x01\x00\x01Y" in head + file.read()


def _entries(data: bytes, depth: int = 0) -> Iterator[tuple[bytes, bytes, bytes]]:
    """(key, type, value) of each entry, depth first. An entry is a key, a type, a size and a count, padded to 4."""
    offset = 0
    while offset + 8 <= len(data):
        key, kind, size, count = struct.unpack_from(">4scBH", data, offset)
        value = data[offset + 8 : offset + 8 + size * count]
        yield key, kind, value
        if kind == b"\0" and depth < 4:
            yield from _entries(value, depth + 1)
        offset += 8 + (size * count + 3) // 4 * 4


def _rates(payload: bytes) -> Array:
    """The first device's (k, 3) rates."""
    scale, rates = np.ones(1), np.empty((0, 3))
    for key, kind, value in _entries(payload):
        if key == b"STRM":
            scale = np.ones(1)
        elif kind in NUMBERS and key in (b"SCAL", b"GYRO"):
            numbers = np.frombuffer(value, NUMBERS[kind], len(value) // int(NUMBERS[kind][-1])).astype(float)
            if key == b"SCAL":
                scale = numbers
            elif not len(rates) and len(scale) in (1, 3) and scale.all():
                rates = np.nan_to_num(numbers[: len(numbers) // 3 * 3].reshape(-1, 3) / scale)
    return rates
