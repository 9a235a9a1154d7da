"""Moving a trace from another year onto a fleet's period."""

import math
from datetime import datetime, timedelta
from typing import NamedTuple

import pandas as pd

ALIGNMENTS = ("weekday", "date", "start")
"""The same season and weekdays, the same dates, or the same weekdays in any season."""

_HOUR, _WEEK = timedelta(hours=1), timedelta(weeks=1)


class Span(NamedTuple):
    """The hours from `start` up to but not including `end`."""

    start: datetime
    end: datetime

    @classmethod
    def of(cls, values: pd.Series) -> "Span":
        """Return the span from a trace's first value to its last."""
        known = values.dropna().index
        return cls(known[0], known[-1] + _HOUR)

    def overlap(self, other: "Span") -> timedelta:
        """Return the time that both cover."""
        return max(min(self.end, other.end) - max(self.start, other.start), timedelta())

    def __str__(self) -> str:
        return f"from {self.start:%Y-%m-%d %H:%M} to {self.end:%Y-%m-%d %H:%M} UTC"


def aligned(values: pd.Series, period: Span, alignment: str) -> tuple[pd.Series, str] | None:
    """Return a trace moved to cover the most of a period, and a note. None if it covers nothing."""
    extent = Span.of(values)

    def covered(shift: timedelta | pd.DateOffset) -> timedelta:
        return period.overlap(Span(extent.start + shift, extent.end + shift))

    years = range(period.start.year - extent.end.year - 1, period.end.year - extent.start.year + 2)
    if alignment == "date":
        count = max(sorted(years, key=abs), key=lambda count: covered(pd.DateOffset(years=count)))
        offset = pd.DateOffset(years=count)
        if not covered(offset):
            return None
        return _on_same_dates(values, offset), f"Moved by {count:+} years, keeping the dates."

    if alignment == "start":
        ideals = [period.start - extent.start]
    else:
        ideals = [
            extent.start + pd.DateOffset(years=count) - extent.start
            for count in sorted(years, key=abs)
        ]
    shifts = [shift for ideal in ideals for shift in _whole_weeks_around(ideal)]
    shift = max(shifts, key=covered)  # A tie goes to the first, which is the smaller move.
    if not covered(shift):
        return None
    note = f"Moved by {shift // _WEEK:+} weeks ({shift // _HOUR:+} hours), keeping the weekdays."
    return values.shift(shift // _HOUR, freq="h"), note


def _whole_weeks_around(ideal: timedelta) -> list[timedelta]:
    """Return the whole weeks on either side of a shift, the nearer first."""
    both = (math.floor(ideal / _WEEK) * _WEEK, math.ceil(ideal / _WEEK) * _WEEK)
    return sorted(both, key=lambda shift: abs(shift - ideal))


def _on_same_dates(values: pd.Series, offset: pd.DateOffset) -> pd.Series:
    """A missing leap day repeats 28 February, and one that the new year lacks is dropped."""
    days = pd.DatetimeIndex([values.index[0], values.index[-1]]).normalize() + offset
    hours = pd.date_range(days[0], days[-1] + timedelta(days=2), freq="h", name=values.index.name)
    moved = values.reindex(hours - offset).set_axis(hours)
    return moved.loc[moved.first_valid_index() : moved.last_valid_index()]
