"""From readings at any resolution to one value for each UTC hour."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from glb_gym.data.conversions import Floats
from glb_gym.data.traces.limits import MAX_YEARS
from glb_gym.data.traces.text import Integers
from glb_gym.data.traces.time.stamps import DAY, HOUR, MINUTE, SECOND, spell
from glb_gym.data.traces.trace import assumed
from glb_gym.data.traces.values.columns import RowValues
from glb_gym.errors import TraceError

_RUN = 4
"""This many equal steps in a row are a resolution; fewer are gaps."""
_AMOUNT_RUN = 12
"""The same for counts and energy, where a few holes taken for longer steps would lower the rate."""
_NAMES = (("day", DAY), ("hour", HOUR), ("minute", MINUTE), ("second", SECOND), ("millisecond", 1))


def sorted_distinct(times: Integers) -> Integers:
    """Return the different times in order, quickly if they are nearly in order already."""
    times = np.sort(times, kind="stable")
    return times[np.diff(times, prepend=times[:1] - 1) != 0]


def usual_step(times: Integers) -> int:
    """Return the commonest spacing of sorted, distinct times; an hour for a single time."""
    steps, counts = np.unique(np.diff(times), return_counts=True)
    return int(steps[counts.argmax()]) if len(steps) else HOUR


def is_coarse(times: Integers) -> bool:
    """Tell whether sorted, distinct times are hardly ever as close as an hour."""
    steps = np.diff(times)
    if len(steps) < _RUN - 1:  # too few to tell a resolution of some hours from a gap
        return bool(len(steps) and steps.min() >= 23 * HOUR)
    return bool((steps <= 90 * MINUTE).mean() < 0.1)


def is_regular(times: Integers) -> bool:
    """Tell whether sorted, distinct times mostly keep a beat, whatever its changes."""
    steps = np.diff(times)
    return len(steps) < 2 or bool((np.abs(np.diff(steps)) <= 0.05 * steps[1:]).mean() >= 0.5)


def durations(times: Integers, of_amounts: bool = False) -> Integers:
    """Return how long each of some sorted, distinct times lasts, through changes of resolution."""
    if is_coarse(times):  # days and months differ a little in length
        usual = int(np.quantile(np.diff(times), 0.5, method="lower"))
        steps = np.append(np.diff(times), usual)
        return np.where(steps <= 1.11 * usual, steps, usual)
    usual = min(usual_step(times), HOUR)
    steps = np.minimum(np.diff(times), HOUR)
    if (steps == usual).all():
        return np.full(len(times), usual)
    steps = np.append(steps, steps[-1])
    run = _RUN
    if of_amounts:
        run, usual = _AMOUNT_RUN, min(usual, int(np.quantile(steps, 0.25, method="lower")))
    shortest = sliding_window_view(np.pad(steps, run - 1, constant_values=usual), run).min(axis=1)
    lengths = sliding_window_view(shortest, run).max(axis=1)
    # A real-time market may cut one of its five minutes into several intervals.
    return np.where(steps <= min(usual, 5 * MINUTE), steps, lengths)


def describe(lengths: Integers) -> str:
    """Name the resolutions that a fair part of the time has, such as "1 hour or 15 minutes"."""
    steps, counts = np.unique(lengths, return_counts=True)
    time = steps * counts
    names = []
    for step in steps[time >= min(0.05 * time.sum(), time.max())][::-1]:
        name, size = next((name, size) for name, size in _NAMES if step % size == 0)
        names.append(f"{step // size} {name}{'s' * int(step > size)}")
    return " or ".join(names)


_YEAR = 365 * DAY
_FAR = 300 * DAY
_FEW = 3


def require_span(times: Integers, lengths: Integers, locate: Callable[[int], str]) -> None:
    """Refuse sorted times with a mistyped year, before any memory is set aside for the hours."""
    steps = np.diff(times)
    too_long = times[-1] + lengths[-1] - times[0] > MAX_YEARS * 366 * DAY
    if not len(steps):
        return
    widest = int(steps.argmax())
    before, after = widest + 1, len(times) - widest - 1
    few, many = sorted([before, after])
    is_stray = steps[widest] > max(_FAR, 2 * np.median(lengths)) and few <= _FEW and many > 3 * few
    if too_long or is_stray:
        stray, neighbour = (widest, widest + 1) if before < after else (widest + 1, widest)
        limit = f", and a trace may span at most {MAX_YEARS} years" * bool(too_long)
        raise TraceError(
            f"{locate(stray)}: {spell(times[stray])} UTC is {steps[widest] / _YEAR:.1f} years "
            f"away from {spell(times[neighbour])} UTC, with nothing between{limit}. Mend the "
            "year, or delete the row."
        )


def to_hourly(
    times: Integers, lengths: Integers, signal: RowValues, notes: list[str]
) -> tuple[pd.Series, str, int]:
    """Return the hourly series of sorted readings, their resolution, and how many hours have holes.

    No hour takes anything from a reading that starts after the hour ends.
    """
    values, holed = signal.values, 0
    are_samples = signal.instants or not _keeps_a_beat(times)
    is_amount = signal.unit.amount and not signal.events and (lengths <= HOUR).all()
    if is_amount and are_samples and (beats := on_beats(times)) is not None:
        are_samples, lengths = False, durations(beats, of_amounts=True)
    if signal.events:
        resolution = "one row per request"
        hours = _count(times, values, notes)
    elif are_samples and (lengths <= HOUR).all() and not signal.cumulative:
        resolution = describe(lengths) if is_regular(times) else "irregular"
        hours = _total(times, values) if signal.unit.amount else _mean(times, values)
    else:
        resolution = describe(lengths)
        hours, holed = _weighted(times, lengths, signal, notes)
    blank = np.isnan(values) & ~np.isnan(hours[np.minimum(_hour_numbers(times), len(hours) - 1)])
    if blank.any() and not signal.events:
        what = f"{blank.sum():,} row(s) without a value, from {spell(times[blank.argmax()])} UTC"
        # Stations send extra reports, and many that lack a temperature.
        notes.append(
            f"Left out {what}."
            if signal.instants and (blank.mean() > 0.25 or np.ptp(np.diff(times)) > 0)
            else assumed(f"the rest of the hour makes up for {what}", "Fill them in if not.")
        )
    first = pd.Timestamp(int(times[0] // HOUR * HOUR), unit="ms", tz="UTC")
    index = pd.date_range(first, periods=len(hours), freq="h", unit="us", name="time")
    return pd.Series(hours, index), resolution, holed


def _keeps_a_beat(times: Integers) -> bool:
    """Tell intervals, which start on whole minutes or at a steady pace, from stray samples."""
    if (times % (5 * MINUTE) == 0).mean() > 0.5:
        return True
    steps = np.diff(times)
    return len(steps) > 0 and bool((np.diff(steps) == 0).sum() >= 0.8 * (len(steps) - 1))


def on_beats(times: Integers) -> Integers | None:
    """Return the times of a regular series without their jitter, or None if it is not regular."""
    if len(times) < _RUN:
        return None
    steps = np.diff(times)
    ratios = steps / np.quantile(steps, 0.25, method="lower")
    beats = np.maximum(ratios.round(), 1)
    if (np.abs(ratios - beats) <= 0.05 * beats).mean() < 0.8:
        return None
    step = steps.sum() / beats.sum()
    return (np.append(0, beats.cumsum()) * (round(step, -3) or round(step))).astype(np.int64)


def _hour_numbers(times: Integers) -> Integers:
    return times // HOUR - times[0] // HOUR


def _sums(times: Integers, weights: Floats) -> Floats:
    return np.bincount(_hour_numbers(times), weights).astype(float)


def _ratio(above: Floats, below: Floats) -> Floats:
    return np.divide(above, below, out=np.full(len(above), np.nan), where=below > 0)


def _mean(times: Integers, values: Floats) -> Floats:
    return _ratio(_sums(times, np.nan_to_num(values)), _sums(times, 1.0 - np.isnan(values)))


def _total(times: Integers, values: Floats) -> Floats:
    """Add up each hour's rows. One without a value counts as the mean of the others."""
    share_known = _mean(times, 1.0 - np.isnan(values))
    return _ratio(_sums(times, np.nan_to_num(values)), share_known)


def _count(times: Integers, values: Floats, notes: list[str]) -> Floats:
    """Add up a log. An hour without rows, between its first and last, had no requests."""
    notes.append(
        f"The log runs from {spell(times[0])} to {spell(times[-1])} UTC, so its first and last "
        "hours may be incomplete."
    )
    hours = _sums(times, np.nan_to_num(values))
    if idle := len(hours) - len(sorted_distinct(times // HOUR)):
        notes.append(f"{idle:,} hour(s) have no rows and were read as 0.")
    if unknown := np.isnan(values).sum():
        notes.append(f"{unknown:,} request(s) have no value and add nothing.")
    return hours


def _weighted(
    times: Integers, lengths: Integers, signal: RowValues, notes: list[str]
) -> tuple[Floats, int]:
    """Average intervals by the time that they spend in each hour. Also count hours with holes."""
    values = signal.values * HOUR / lengths if signal.unit.amount else signal.values
    first_hour = times // HOUR
    counts = (times + lengths - 1) // HOUR - first_hour + 1
    row = np.repeat(np.arange(len(times)), counts)
    hour = first_hour[row] + np.arange(len(row)) - (counts.cumsum() - counts)[row]
    overlap = np.minimum((times + lengths)[row], (hour + 1) * HOUR) - np.maximum(
        times[row], hour * HOUR
    )
    overlap = np.where(np.isnan(values[row]), 0, overlap) / HOUR
    position = hour - first_hour[0]
    covered = np.bincount(position, overlap).astype(float)
    # Scaled first, so that an hour with one interval gets exactly its value.
    weights = _ratio(overlap, covered[position])
    hours = np.bincount(position, np.nan_to_num(values[row] * weights)).astype(float)
    hours[covered == 0] = np.nan
    if (lengths <= HOUR).all() and len(row) > len(times):
        notes.append("Intervals straddle the UTC hours, and were averaged by their time in each.")
        started = _sums(times, 1.0 - np.isnan(values))
        hours = np.where(started > 0, hours[: len(started)], np.nan)
    covered, slack = covered[: len(hours)], 0.1 * min(np.median(lengths) / HOUR, 1)
    partial = ~np.isnan(hours) & (covered < 1 - slack)
    edges = (first_hour[0] + np.arange(len(hours) + 1)) * HOUR
    within_file = np.diff(edges.clip(times[0], times[-1] + lengths[-1])) / HOUR
    holed = int((partial & (covered < within_file - slack)).sum())
    is_count = signal.unit.amount and signal.unit.target != "MW"
    if holed and is_count:
        what = (
            f"the rows that {holed:,} hour(s) lack are gaps, at the rate of the hour's other rows"
        )
        notes.append(assumed(what, "If nothing was counted then, add those rows with 0."))
    elif partial.any():
        notes.append(
            f"{partial.sum():,} hour(s) have values for only a part; it stands for the whole."
        )
    if is_count and len(row) == len(times):  # A sum of whole numbers is exact.
        hours = _ratio(_sums(times, np.nan_to_num(signal.values)), np.rint(covered * HOUR) / HOUR)
    return hours, holed
