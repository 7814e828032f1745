"""A gyro's samples, from whatever file."""

from dataclasses import dataclass

from ..types import Array


@dataclass(frozen=True)
class GyroLog:
    name: str
    times: Array  # (m,) seconds
    rates: Array  # (m, 3) rad/s about the sensor's axes
    axes: str | None = None  # as the file states them
    camera_stabilized: bool = False  # as the file states
