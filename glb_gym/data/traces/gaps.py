"""Missing hours: found, filled from the past only, or refused."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np
import pandas as pd

from glb_gym.data.traces.limits import MAX_YEARS
from glb_gym.errors import TraceError, unknown

HOUR = pd.Timedelta(hours=1)
GAP_RULES = {"hold": 1, "previous-day": 24, "previous-week": 168}
"""How many hours back each rule looks for a missing hour's value."""


@dataclass(frozen=True)
class Gap:
    """A run of missing hours.

    >>> print(Gap(pd.Timestamp("2024-01-01 05:00", tz="UTC"), hours=1))
    1 hour at 2024-01-01 05:00 UTC
    """

    start: pd.Timestamp
    hours: int

    def __str__(self) -> str:
        if self.hours == 1:
            return f"1 hour at {_spell(self.start)}"
        last = self.start + (self.hours - 1) * HOUR
        return f"{self.hours} hours from {self.start:%Y-%m-%d %H:%M} to {_spell(last)}"


def find_gaps(series: pd.Series) -> tuple[Gap, ...]:
    """List the runs of NaN in an hourly series.

    >>> hours = pd.date_range("2024-01-01", periods=4, freq="h", tz="UTC")
    >>> [gap.hours for gap in find_gaps(pd.Series([1, None, None, 4], hours))]
    [2]
    """
    edges = np.flatnonzero(np.diff(series.isna().to_numpy(), prepend=False, append=False))
    return tuple(Gap(series.index[first], int(end - first)) for first, end in edges.reshape(-1, 2))


def fill_gaps(
    series: pd.Series,
    source: str = "the trace",
    *,
    start: datetime | str | None = None,
    end: datetime | str | None = None,
    max_gap: int = 6,
    long_gaps: str | None = None,
) -> tuple[pd.Series, tuple[Gap, ...]]:
    """Return the hours from `start` up to but not including `end`, filled, and their gaps.

    A gap of at most `max_gap` hours holds the last value before it, which may lie before
    `start`. A longer one is refused unless `long_gaps` names a rule: "hold", "previous-day" or
    "previous-week". The rule then fills every gap, since at a gap's first hour its length is
    still in the future; with no earlier day or week to copy, it holds the last value.

    `source` names the file in messages. Times without a zone are UTC.

    >>> hours = pd.date_range("2024-01-01", periods=4, freq="h", tz="UTC")
    >>> filled, gaps = fill_gaps(pd.Series([1, None, None, 4], hours))
    >>> filled.tolist(), len(gaps)
    ([1.0, 1.0, 1.0, 4.0], 1)
    """
    if long_gaps is not None and long_gaps not in tuple(GAP_RULES):
        raise TraceError(f"{source}: {unknown('long_gaps rule', long_gaps, GAP_RULES)}")
    if isinstance(max_gap, bool) or not isinstance(max_gap, int) or max_gap < 0:
        raise TraceError(f"{source}: max_gap must be a whole number of hours, not {max_gap!r}.")
    known = _known_hours(series, source)
    first = series.index.min().tz_convert("UTC") if start is None else _hour(start, source)
    stop = series.index.max().tz_convert("UTC") + HOUR if end is None else _hour(end, source)
    _require_cover(known, first, stop, source)

    hours = pd.date_range(known[0], stop, freq="h", inclusive="left", name=series.index.name)
    whole = series.tz_convert("UTC").reindex(hours)
    gaps = [gap for gap in find_gaps(whole) if gap.start + gap.hours * HOUR > first]
    long = [gap for gap in gaps if gap.hours > max_gap]
    if long and long_gaps is None:
        others = f", the first of {len(long)} such gaps" if len(long) > 1 else ""
        raise TraceError(
            f"{source}: no values for {long[0]}{others}. Only gaps of up to max_gap={max_gap} "
            'hours are filled unasked. Set long_gaps="previous-day" (or "previous-week" or '
            '"hold"), raise max_gap, or choose a period without the gap.'
        )
    phase = np.arange(len(whole)) % GAP_RULES[long_gaps or "hold"]
    filled = whole.groupby(phase).ffill().fillna(whole.ffill())
    return filled[first:], find_gaps(whole[first:])


def _known_hours(series: pd.Series, source: str) -> pd.DatetimeIndex:
    index = series.index
    if not (
        isinstance(index, pd.DatetimeIndex)
        and index.tz is not None
        and index.is_unique
        and (index.tz_convert("UTC").floor("h") == index).all()
    ):
        raise TraceError(f"{source}: the series must be indexed by UTC hours, as read_trace's is.")
    if series.isna().all():
        raise TraceError(f"{source}: there is no value at all to fill the gaps from.")
    return index[series.notna().to_numpy()].tz_convert("UTC").sort_values()


def _require_cover(
    known: pd.DatetimeIndex, first: pd.Timestamp, stop: pd.Timestamp, source: str
) -> None:
    period = f"the period from {_spell(first)} to {_spell(stop)}"
    span = f"its values run from {_spell(known[0])} to {_spell(known[-1])}"
    if stop <= first:
        raise TraceError(f"{source}: {period} is empty. Set end later than start.")
    if stop <= known[0] or first > known[-1]:
        raise TraceError(
            f"{source}: {span} and do not overlap {period}. Change start and end, or the file."
        )
    if first < known[0]:
        raise TraceError(
            f"{source}: {span}, so there is no past to fill the beginning of {period} from. "
            f'Set start="{known[0]:%Y-%m-%dT%H:%MZ}" or later.'
        )
    if stop.year - known[0].year > MAX_YEARS:
        raise TraceError(f"{source}: {period} ends over {MAX_YEARS} years on. Set end earlier.")


def _hour(time: datetime | str, source: str) -> pd.Timestamp:
    try:
        stamp = pd.Timestamp(time)
        stamp = stamp.tz_convert("UTC") if stamp.tz else stamp.tz_localize("UTC")
        if stamp == stamp.floor("h"):
            return stamp
    except (ValueError, TypeError):
        pass
    raise TraceError(
        f'{source}: start and end must be whole UTC hours such as "2024-01-01T00:00Z", '
        f"not {time!r}."
    )


def _spell(time: pd.Timestamp) -> str:
    return f"{time:%Y-%m-%d %H:%M} UTC"
