"""Times that are written as numbers: Unix time, spreadsheet days, 2024013113, hours elapsed."""

import re
from datetime import UTC

import numpy as np
import pandas as pd

from glb_gym.data.conversions import Floats
from glb_gym.data.traces.job import ReadJob
from glb_gym.data.traces.limits import MAX_YEARS
from glb_gym.data.traces.text import Integers, Mask, quoted, words
from glb_gym.data.traces.time.stamps import DAY, HOUR, MINUTE, SECOND, WallTimes, days_since_1970
from glb_gym.data.traces.time.zones import NEVER, both_passes, set_zone
from glb_gym.data.traces.values.numerals import read_numbers

_SPREADSHEET_1970 = 25_569
_SPREADSHEET_DAYS = (29_000, 73_000)  # 1979 to 2099
_UNIX_SECONDS = (3e8, 4.2e9)
_ELAPSED = {
    "hours": ("h|hr|hours?", HOUR),
    "minutes": ("min|minutes?", MINUTE),
    "seconds": ("s|secs?|seconds?", SECOND),
    "milliseconds": ("ms|millis|milliseconds?", 1),
}


def read_serials(job: ReadJob, name: str) -> WallTimes:
    """Read a column of numbers as times. The size of the numbers tells what they count."""
    numbers = read_numbers(job, name)
    _refuse(job, name, np.isnan(numbers))
    local = np.full(len(numbers), np.nan, np.float32)
    universal = np.zeros(len(numbers), np.float32)
    typical = np.median(numbers)
    if job.options.start is None:
        if (compact := _compact(job, name, numbers)) is not None:
            return WallTimes(compact, local)
        for per_second in (1, 1e3, 1e6, 1e9):
            low, high = (bound * per_second for bound in _UNIX_SECONDS)
            if low <= typical <= high:
                _refuse(job, name, (numbers < low) | (numbers > high))
                return WallTimes(np.floor(numbers / per_second * SECOND).astype(int), universal)
        low, high = _SPREADSHEET_DAYS
        if low <= typical <= high and numbers.min() > 20_000 and "index" not in words(name):
            _refuse(job, name, (numbers < low) | (numbers > high))
            return WallTimes(_spreadsheet(job, name, numbers), local)
    return WallTimes(_elapsed(job, name, numbers), universal)


def _compact(job: ReadJob, name: str, numbers: Floats) -> Integers | None:
    """Read 20240131, 2024013113, 202401311300 or 20240131130000."""
    for digits in (0, 2, 4, 6):
        if 19_700_101 <= np.median(numbers) / 10**digits <= 21_001_231:
            whole = np.clip(numbers * 10 ** (6 - digits), 0, 1e15).astype(int)
            date, time = np.divmod(whole, 10**6)
            days, valid = days_since_1970(date // 10_000, date // 100 % 100, date % 100)
            valid &= (time <= 240_000) & (time // 100 % 100 < 60) & (time % 100 < 60)
            if valid.mean() > 0.9:
                _refuse(job, name, ~valid)
                seconds = time // 10_000 * 3600 + time // 100 % 100 * 60 + time % 100
                return days * DAY + seconds * SECOND
    return None


def _spreadsheet(job: ReadJob, name: str, numbers: Floats) -> Integers:
    """Read days since 1900, which reach a file rounded to some decimals."""
    times = np.round((numbers - _SPREADSHEET_1970) * DAY).astype(int)
    minutes = (times + MINUTE // 2) // MINUTE * MINUTE
    if np.abs(times - minutes).max() <= 5 * SECOND:
        return minutes
    if np.allclose(numbers, numbers.round(3), rtol=0, atol=1e-9):
        raise job.table.error(
            f"the times in {quoted(name)} are a spreadsheet's day numbers, rounded too far to "
            "tell the minute. Format the column as date and time, and save it again."
        )
    return times


def _elapsed(job: ReadJob, name: str, numbers: Floats) -> Integers:
    named = [
        unit
        for unit, (spellings, _) in _ELAPSED.items()
        if any(re.fullmatch(spellings, word) for word in words(name))
    ]
    unit = job.options.elapsed or (named[0] if len(named) == 1 else None)
    if job.options.start is None or unit is None:
        needs = ['start="2024-01-01T00:00Z" (the time at 0)'] * (job.options.start is None)
        needs += ['elapsed="hours" (or "minutes", "seconds", "milliseconds")'] * (unit is None)
        raise job.table.error(
            f"column {quoted(name)} counts time from a start that the file does not give. "
            f"Set {' and '.join(needs)}."
        )
    elapsed = numbers * _ELAPSED[unit][1]
    _refuse(job, name, np.abs(elapsed) > MAX_YEARS * 366 * DAY)
    return _start(job) + np.round(elapsed).astype(int)


def _start(job: ReadJob) -> int:
    """Return the setting `start` in UTC. With no offset, it is on the clock of `timezone`."""
    text = str(job.options.start)
    start = pd.to_datetime(text, errors="coerce")
    if pd.isna(start) or not re.match(r"(19|20)\d\d-\d\d-\d\d", text):
        raise job.table.error(f'start={text!r} is not a time like "2024-01-01T00:00Z".')
    zone = UTC if start.tz else set_zone(job) or UTC
    utc, _ = both_passes(np.array([start.value // 10**6]), zone)
    if utc[0] == NEVER:
        raise job.table.error(f"the clocks skipped start='{start:%Y-%m-%d %H:%M}'. Give it in UTC.")
    return int(utc[0])


def _refuse(job: ReadJob, name: str, wrong: Mask) -> None:
    problem = "is not a time like the others. Mend it, or set time_column to another column."
    job.table.refuse_cells(name, wrong, problem)
