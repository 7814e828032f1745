"""Timing frames by the order of their packets, for a container that stores no presentation times.

Each decoded frame takes the earliest decoding time that no frame has taken yet. That count runs from the file's
beginning, so its state is remembered at each keyframe. A later reading can then begin at one, and gets the same times.
"""

from collections import deque

import av

# For the decoding time of each keyframe that has been read, the times that were not taken yet when it came out.
Keyframes = dict[int, tuple[int, ...]]


class PacketOrder:
    """The count for one reading of a file. It must begin at the packet whose time is `start`, unless that is None."""

    def __init__(self, keyframes: Keyframes, wanted: int | None) -> None:
        self._keyframes = keyframes
        self.start = None if wanted is None else max((key for key in list(keyframes) if key <= wanted), default=None)
        self._awaited = self.start  # This keyframe has to be the first to come out.
        self._untaken = deque(() if self.start is None else keyframes[self.start])
        self._latest = self._untaken[-1] if self._untaken else None

    def note(self, packet: av.Packet) -> None:
        """Count a packet that is about to be decoded. Its frame will carry its decoding time, as a name."""
        packet.pts = packet.dts
        if packet.dts is not None and (self._latest is None or packet.dts > self._latest):
            self._untaken.append(packet.dts)
            self._latest = packet.dts

    def forget_last(self) -> None:
        """The last packet could not be decoded, so no frame takes its time."""
        if self._untaken:
            self._untaken.pop()

    def time_of(self, frame: av.VideoFrame) -> int | None:
        """The next frame's time, or None if it is not known."""
        if not self._untaken or self._awaited not in (None, frame.pts):
            return None
        self._awaited = None
        if frame.key_frame and frame.pts is not None:
            self._keyframes.setdefault(frame.pts, tuple(self._untaken))
        return self._untaken.popleft()
