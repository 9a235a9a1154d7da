"""Files that keep only their newest rows: which hours one speaks for, and which it has cut."""

from collections.abc import Iterator

import numpy as np

from glb_gym.arrays import Indices
from glb_gym.data.fleets.signals import Source

_MINUTE, _HOUR = 60_000, 3_600_000  # Milliseconds.
_NEARLY_WHOLE = 5 * _MINUTE


def cut_hours(source: Source) -> Iterator[tuple[int, bool]]:
    """Yield each hour inside which a file begins, and whether more than minutes of it are lost."""
    firsts, lasts = _spans(source).T
    for first in firsts[firsts % _HOUR > 0].tolist():
        start = first // _HOUR * _HOUR
        earlier = lasts[firsts < first]
        if not (earlier >= start).any():
            goes_on = (earlier >= start - _HOUR).any()  # As one day's log does after another's.
            yield start // _HOUR, first - start > _NEARLY_WHOLE and not goes_on


def whole_hours(source: Source, present: int) -> Indices:
    """Return the hours for which a missing row is a deleted one, and not one rotated away.

    A file's first hour is none of them: a fuel mix may be cut between two fuels of one time.
    """
    spans, files = _spans(source), source.signal.file or []
    firsts, lasts = spans[:, 0] // _HOUR + 1, spans[:, 1] // _HOUR
    if len(spans) == len(files) == 1 and not set("*?[") & set(files[0]):
        lasts[:] = present  # No other file can hold the rows after its last.
    hours = [np.arange(first, last + 1) for first, last in zip(firsts, lasts, strict=True)]
    return np.concatenate([np.empty(0, np.int64), *hours])


def _spans(source: Source) -> Indices:
    """Return when each file's first and last rows begin. An aligned file is not a live one."""
    spans = source.trace.spans if source.trace and not source.signal.align else ()
    return np.array(spans, np.int64).reshape(-1, 2) + source.signal.shift_hours * _HOUR
