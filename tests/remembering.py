"""Analysing and tracking the same pictures only once in a run.

Hundreds of tests of the hosts and the formats stabilize the same few clips. Each still decodes its own pictures, and
gets an earlier result only if every one of them, and every argument, is the same.
"""

import hashlib
import pickle
from copy import deepcopy
from dataclasses import fields, is_dataclass
from itertools import islice

from l1stab.analysis import pipeline
from l1stab.analysis.anchor import follow_anchor
from l1stab.analysis.pipeline import measure_motion
from l1stab.analysis.subjects import track_subject
from l1stab.errors import collecting, warn
from l1stab.jobs import api, reading
from l1stab.jobs.guidance import anchoring, resolving

_outcomes = {}  # By the digest of a call: what it read, what it reported as progress, its warnings and its result.


def _digest(*values):
    plain = [[getattr(one, field.name) for field in fields(one)] if is_dataclass(one) else one for one in values]
    return hashlib.sha1(pickle.dumps(plain)).digest()


def _remembered(key, read, progress, work):
    """The result of `work(read, progress)`. An earlier one serves if `read` gives the same pictures as it did then."""
    if key in _outcomes:
        reads, reports, notices, result = _outcomes[key]
        if all([_digest(one) for one in islice(read(*span), len(seen))] == seen for span, seen in reads):
            for report in reports:
                progress(*report)
            for notice in notices:
                warn(notice)
            return deepcopy(result)

    reads, reports = [], []

    def noted_read(*span):
        reads.append((span, seen := []))
        for picture in read(*span):
            seen.append(_digest(picture))
            yield picture

    with collecting() as notices:
        result = work(noted_read, lambda *report: (reports.append(report), progress(*report)))
    _outcomes[key] = reads, reports, notices, deepcopy(result)
    for notice in notices:
        warn(notice)
    return result


def _measure_motion(pictures, pixel_aspect, count, threads, progress, reads_tilt):
    pictures = list(pictures)

    def work(_, progress):
        return measure_motion(pictures, pixel_aspect, count, threads, progress, reads_tilt)

    return _remembered(_digest(*map(_digest, pictures), pixel_aspect, count, threads, reads_tilt), None, progress, work)


def _remembering(follow):
    def call(read, motion, marks, progress):
        key = _digest(follow.__name__, motion, marks)
        return _remembered(key, read, progress, lambda read, progress: follow(read, motion, marks, progress))

    return call


def remember(monkeypatch):
    for module in pipeline, reading:
        monkeypatch.setattr(module, "measure_motion", _measure_motion)
    for module in api, resolving:
        monkeypatch.setattr(module, "track_subject", _remembering(track_subject))
    monkeypatch.setattr(anchoring, "follow_anchor", _remembering(follow_anchor))
