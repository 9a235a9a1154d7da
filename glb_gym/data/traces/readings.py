"""One table's values at their UTC times, with one value for each time."""

import copy
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from glb_gym.data.conversions import Floats
from glb_gym.data.traces.duplicates import one_for_each_time, refuse_interleaved
from glb_gym.data.traces.job import ReadJob
from glb_gym.data.traces.names import has_word
from glb_gym.data.traces.text import Integers, Mask, listed, matches, quoted
from glb_gym.data.traces.time.clock import Timing, to_utc
from glb_gym.data.traces.time.hourly import (
    describe,
    durations,
    is_coarse,
    sorted_distinct,
    usual_step,
)
from glb_gym.data.traces.time.stamps import DAY, HOUR, SECOND, WallTimes
from glb_gym.data.traces.time.wall import TimeColumns, find_time_columns, read_wall_times
from glb_gym.data.traces.time.zones import NEVER
from glb_gym.data.traces.values.columns import RowValues
from glb_gym.data.traces.values.fuels import intensity
from glb_gym.data.traces.values.numerals import is_numeric, read_numbers
from glb_gym.data.traces.values.selection import require_one_series, select_series
from glb_gym.data.traces.values.signals import read_signal
from glb_gym.data.traces.values.units import Unit
from glb_gym.errors import TraceError


@dataclass(frozen=True)
class TimedValues:
    """A table's signal in order of time.

    Attributes:
        job: How the table was read. Its table has a row for each value, and no cells any more.
        times: The UTC start of each value.
        lengths: How long each value lasts; 0 for an event, or for a table's only time.
        signal: The values and their unit.
        clock: The columns of times, their zone and what a stamp marks, in words.
        are_ends: Whether `times` holds ends, since the table has only one.
        goes_on: Whether later rows were left out.
    """

    job: ReadJob
    times: Integers
    lengths: Integers
    signal: RowValues
    clock: str
    are_ends: bool
    goes_on: bool


def read_table(job: ReadJob, select: Sequence[str]) -> TimedValues | None:
    """Select, read and time a table's signal. None if no row is early enough for `before`."""
    columns = find_time_columns(job)
    column = select_series(job, select, columns)
    wall = read_wall_times(job, columns)
    _check_header(job, columns)
    timing, kept = _earlier_rows(job, column, columns, wall)
    if timing is not None:
        if not kept.any():
            return None
        job.table, timing = job.table.where(kept), replace(timing, starts=timing.starts[kept])
    signal = read_signal(job, column, columns, wall.times[kept])
    if not signal.events:
        require_one_series(job, signal.column)
        _require_hourly(job, columns, wall.times)
    timing = timing or to_utc(job, columns, wall, signal)
    times = timing.starts
    rows = _timed_rows(job, times, signal.values)
    if versions := job.given("version"):
        rows = _latest(job, rows, times, read_numbers(job, versions[0]))
    if signal.events:
        values = signal.values[rows]
    elif signal.fuels is None:
        rows, values = one_for_each_time(job, columns, rows, times, signal)
        refuse_interleaved(job, columns, rows, times, signal)
    else:
        rows, values = _mix(job, columns, rows, times, signal)
    if job.profile.remark:
        job.note(job.profile.remark)
    if job.profile.doubt:
        job.assume(*job.profile.doubt)
    job.table = replace(job.table.where(rows), columns={})  # Many files may be in memory at once.
    times = times[rows]
    has_lengths = len(times) > 1 and not signal.events
    return TimedValues(
        job=job,
        times=times,
        lengths=durations(times, signal.unit.amount) if has_lengths else np.zeros_like(times),
        signal=replace(signal, values=values, fuels=None),
        clock=timing.clock,
        are_ends=timing.are_ends,
        goes_on=not kept.all(),
    )


def _earlier_rows(
    job: ReadJob, column: str | None, columns: TimeColumns, wall: WallTimes
) -> tuple[Timing | None, Mask]:
    """Return which rows the setting `before` keeps, and the timing of all if it drops any.

    A trial reading tells only how the stamps are meant. Its values, unit and faults are dropped.
    """
    kept = np.ones(len(wall.times), bool)
    if job.options.before is None:
        return None, kept
    trial = copy.copy(job)
    trial.notes = []
    try:
        signal = read_signal(trial, column, columns, wall.times)
    except TraceError:
        signal = RowValues(np.zeros(len(kept)), "", Unit("MW", "demand", "MW"))
    trial.notes = []
    try:
        timing = to_utc(trial, columns, wall, signal)
    except TraceError:
        return None, kept  # The reading proper reports it.
    end = round(job.options.before.timestamp()) * SECOND
    # The sample of a running total at the end tells what the time before it added.
    kept = (timing.starts <= end) if signal.cumulative or timing.are_ends else (timing.starts < end)
    kept |= (timing.starts == NEVER) & (wall.times < end)
    if kept.all():
        return None, kept
    job.notes += trial.notes
    return timing, kept


def _check_header(job: ReadJob, columns: TimeColumns) -> None:
    """Look for signs that the header has lost a name, which may have been the signal's."""
    table = job.table
    nameless = [name for name in table.columns if re.fullmatch(r"column \d+", name)]
    for name in nameless if len(nameless) < len(table.columns) else ():
        cells = table.sample(name, 30)
        # pandas saves its index, of times or of row numbers, without a name
        is_index = name == next(iter(table.columns)) and (
            name in (*columns.used, *columns.others) or matches(cells, r"\d+").all()
        )
        is_named = name in (*job.options.roles, *job.options.fuels, job.options.column)
        if 2 * len(cells) > min(len(table), 15) and not (is_index or is_named):
            job.assume(
                f"it does not matter what {name} is, which has no name",
                f'Name it in the header, or in roles, such as roles={{"{name}": "ignore"}}.',
            )
    spare = table.spare_cells - (
        "trailing separator" in job.profile.habits and table.spare_cells > 0
    )
    numeric = [name for name in table.columns if spare and is_numeric(table, name)]
    problem = f"the rows have {'more' if spare > 0 else 'fewer'} cells than the header"
    if remarks := [name for name in numeric if has_word(name, "comments?|remarks?|notes?")]:
        raise table.error(
            f"{problem}, and {quoted(remarks[0])} stands above numbers. Mend the header."
        )
    if len(numeric) > 1:
        job.assume(f"each name stands above its own column, though {problem}", "Check them.")


def _require_hourly(job: ReadJob, columns: TimeColumns, wall: Integers) -> None:
    times = sorted_distinct(wall)
    crowded = len(wall) >= 12 * len(times) and not job.role("fuel")
    if crowded and not (times % DAY).any():
        raise job.table.error(
            f"{listed(columns.used)} gives dates without the time of day. If a spreadsheet cut "
            "it off, use the file as it was downloaded; otherwise set time_column, or name the "
            'column that numbers the hours or periods in roles={"...": "hour"} or "period".'
        )
    if is_coarse(times) and not job.options.hold:
        step = usual_step(times)
        spacing = "daily" if step == DAY else f"{describe(np.array([step]))} apart"
        raise job.table.error(
            f"the values are {spacing}, not hourly. Get hourly data or, to hold each value "
            "until the next, set hold to true."
        )


def _timed_rows(job: ReadJob, times: Integers, values: Floats) -> Integers:
    """Return the rows in order of time, without the empty ones that stand for a skipped hour."""
    skipped = times == NEVER
    wrong = skipped if skipped.all() else skipped & ~np.isnan(values)
    if job.options.padded and wrong.any() and not skipped.all():
        job.note(f"Left out {wrong.sum():,} filler row(s) for times that the clocks skipped.")
        wrong[:] = False
    # Half-hourly values may stand in a table of quarters, whose other rows are no gaps.
    valued = sorted_distinct(times[~skipped & ~np.isnan(values)])
    if len(valued) > 3 and (step := usual_step(valued)) <= HOUR and not (valued % step).any():
        skipped |= times % step != 0
    if wrong.any():
        raise job.table.error(
            "the clocks skipped this time when summer time began, yet the row has a value. If "
            "the file follows summer time and the row only fills the day, set padded to true. If "
            'it ignores summer time, set its fixed offset, such as timezone="+01:00". If stamps '
            'mark the ends of hours, set stamp="ending".',
            wrong.argmax(),
        )
    order = np.argsort(times, kind="stable")
    return order[~skipped[order]]


def _latest(job: ReadJob, rows: Integers, times: Integers, versions: Floats) -> Integers:
    """Leave out the rows that a higher version of the same time supersedes."""
    highest = pd.Series(versions[rows]).groupby(times[rows]).transform("max").to_numpy()
    superseded = versions[rows] < highest
    if superseded.any():
        job.note(f"Left out {superseded.sum():,} row(s) that a later version supersedes.")
    return rows[~superseded]


def _mix(
    job: ReadJob, columns: TimeColumns, rows: Integers, times: Integers, signal: RowValues
) -> tuple[Integers, Floats]:
    """Gather a row for each fuel into an intensity for each time."""
    steps, firsts = np.unique(times[rows], return_index=True)
    generation = {}
    for position, name in enumerate(signal.fuel_names):
        fuel_rows = rows[np.asarray(signal.fuels)[rows] == position]
        fuel_rows, values = one_for_each_time(job, columns, fuel_rows, times, signal)
        generation[name] = np.full(len(steps), np.nan)
        generation[name][np.searchsorted(steps, times[fuel_rows])] = values
    return rows[firsts], intensity(job, generation, rows[firsts])
