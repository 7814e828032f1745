"""A gyro's samples, in one form for every file format."""

from dataclasses import dataclass

from ..types import Array


@dataclass(frozen=True)
class GyroLog:
    """The m angular velocities that a gyro recorded."""

    name: str  # What messages call the log.
    times: Array  # (m,) The time of each sample, in seconds.
    rates: Array  # (m, 3) The angular velocities about the sensor's axes, in rad/s.
    axes: str | None = None  # The sensor's axes, if the file states them.
    camera_stabilized: bool = False  # Whether the file states that the camera stabilized the picture itself.
