"""Fitting a stored motion to a source. It may be that of the whole clip, or of a smaller copy such as a proxy."""

from dataclasses import replace

import numpy as np

from .. import geometry
from ..analysis.pipeline import measure_motion
from ..media.read.source import CLIP_EDGE_SECONDS, Source
from ..records.motion import Motion
from ..types import silent
from .matching import mismatch
from .reading import pictures_at

SHAPE_TOLERANCE_SHARE = 0.02  # A proxy's sides are rounded, perhaps to a multiple of 16.
CLOCK_TOLERANCE_FRAMES = 0.3  # A proxy's frames may be timed this differently, since containers round in other ways.
CHECKED_FRAMES = 12  # This many frames of a master are analysed, to compare their shake with the proxy's.
AGREEMENT_SHARE = 0.5  # Their steps may differ by this share of the shake. Other frames differ by more than all of it.
AGREEMENT_HALF_WIDTHS = 5e-4  # They may differ by this on top, which is what two analyses of a still camera do.


def fitted(motion: Motion, source: Source, threads: int) -> Motion:
    """The motion of the source's frames, at its size. Fingerprints are kept, to be compared as frames are read."""
    if motion.size != source.video.upright_size:
        return _of_master(motion, source, threads)
    first, end = source.start_seconds, source.clip.end or np.inf
    # A trim keeps whole frames, so the second field of each goes by the time of the first.
    times = motion.times[np.arange(len(motion)) // 2 * 2] if source.interlaced else motion.times
    start, stop = np.searchsorted(times, [first - CLIP_EDGE_SECONDS, end - CLIP_EDGE_SECONDS])
    is_trimmed = source.clip.start or source.clip.end
    if not is_trimmed or stop - start in (0, len(motion)):
        return motion
    part = motion[start:stop]
    if part.fingerprints is not None and source.rebuilds_frames:
        # A deinterlacer looks at a frame's neighbours, so a trim changes the two fields at each end.
        is_inner = np.pad(np.ones(max(len(part) - 4, 0), bool), 2)[: len(part)]
        return replace(part, fingerprints=part.fingerprints * is_inner[:, None])
    return part


def _of_master(proxy: Motion, source: Source, threads: int) -> Motion:
    size, aspect = source.video.upright_size, float(source.video.upright_aspect or 1)
    shapes = size[0] * aspect / size[1], proxy.size[0] * proxy.pixel_aspect / proxy.size[1]
    if abs(shapes[0] / shapes[1] - 1) > SHAPE_TOLERANCE_SHARE:
        raise mismatch(source, "it is for {}x{} and the clip is {}x{}".format(*proxy.size, *size))
    times, interval = np.array(source.frame_times(threads)), float(1 / source.video.rate)
    # A whole proxy's first frame is the master's, although each file may begin a little before its first frame.
    lead = float(source.decoder.begins - source.decoder.zero) - proxy.times[0]
    clock = proxy.times + (lead if len(proxy) != len(times) or not source.clip.start else times[0] - proxy.times[0])
    start = int(np.abs(clock - times[0]).argmin())
    there = clock[start : start + len(times)]
    is_whole = source.clip.start or source.clip.end or len(proxy) == len(times)
    if not is_whole or len(there) != len(times) or np.abs(there - times).max() > CLOCK_TOLERANCE_FRAMES * interval:
        raise mismatch(source, "it is for {}x{}, and for other frames than the clip's".format(*proxy.size))
    motion = replace(proxy[start : start + len(times)].resized(size), times=times, pixel_aspect=aspect)
    if not _shakes_alike(motion, source, threads):
        raise mismatch(source, "it is for {}x{}, and the clip does not move as it says".format(*proxy.size))
    return motion


def _shakes_alike(motion: Motion, source: Source, threads: int) -> bool:
    """Whether the source shakes as the motion says, where that shakes most."""
    count = min(CHECKED_FRAMES, len(motion))
    if count < 3:
        return True
    expected = _accelerations(motion)
    totals = np.cumsum([0, *np.linalg.norm(expected, axis=1) * (motion.confidence[1:-1] * motion.confidence[2:] == 1)])
    start = int((totals[count - 2 :] - totals[: 2 - count]).argmax())
    pictures = pictures_at(source, motion.times[start : start + count], threads)
    measured = _accelerations(measure_motion(pictures, motion.pixel_aspect, count, threads, silent, reads_tilt=False))
    expected = expected[start : start + len(measured)]
    error, shake = (np.median(np.linalg.norm(values, axis=1)) for values in (measured - expected, expected))
    return bool(error < AGREEMENT_SHARE * shake + AGREEMENT_HALF_WIDTHS)


def _accelerations(motion: Motion) -> np.ndarray:
    """(n-2, 2) how the scene accelerates at the picture's centre, in half-widths."""
    centre = np.divide([motion.size], 2)
    return np.diff(geometry.apply(motion.scene_steps, centre)[:, 0], axis=0) / centre.max()
