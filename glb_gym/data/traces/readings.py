"""One table's values at their UTC times, with one value for each time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from glb_gym.data.conversions import Floats
from glb_gym.data.traces.clock import to_utc
from glb_gym.data.traces.columns import Signal
from glb_gym.data.traces.dates import DAY, spell
from glb_gym.data.traces.fuels import intensity
from glb_gym.data.traces.job import Job
from glb_gym.data.traces.numerals import read_numbers
from glb_gym.data.traces.selection import is_label, require_one_series, select_series
from glb_gym.data.traces.signals import read_signal
from glb_gym.data.traces.steps import describe, durations, is_coarse, sorted_distinct, usual_step
from glb_gym.data.traces.text import Integers, listed, quoted
from glb_gym.data.traces.timecolumns import TimeColumns, find_time_columns, read_wall_times
from glb_gym.data.traces.zones import NEVER
from glb_gym.errors import TraceError


@dataclass(frozen=True)
class Readings:
    """A table's signal in order of time.

    Attributes:
        times: The UTC start of each value.
        lengths: How long each value lasts; 0 for an event, or for a table's only time.
        lines: The line in the file of each value.
        signal: The values and their unit.
        place: What stands before a line's number in a message.
    """

    times: Integers
    lengths: Integers
    lines: Integers
    signal: Signal
    place: str
    profile: str
    clock: str
    duplicates: str | None
    notes: list[str]


def read_table(job: Job, select: Sequence[str]) -> Readings:
    """Select, read and time a table's signal."""
    columns = find_time_columns(job)
    column = select_series(job, select, columns)
    wall = read_wall_times(job, columns)
    signal = read_signal(job, column, columns, wall.times)
    if not signal.events:
        require_one_series(job, signal.column)
        _require_hourly(job, columns, wall.times)
    times, clock = to_utc(job, columns, wall, signal.instants, signal.fuels)
    rule = job.options.duplicates or job.profile.duplicates
    rows = _timed_rows(job, times, signal.values)
    if versions := job.columns(job.profile.version):
        rows = _latest(job, rows, times, read_numbers(job, versions[0]))
    if signal.events:
        values = signal.values[rows]
    elif signal.fuels is None:
        rows, values = _single(job, columns, rows, times, signal.values, rule)
    else:
        rows, values = _mix(job, columns, rows, times, signal, rule)
    if job.profile.remark:
        job.note(job.profile.remark)
    table, times = job.table, times[rows]
    return Readings(
        times,
        np.zeros(len(times), np.int64) if signal.events or len(times) == 1 else durations(times),
        table.lines[table.rows[rows]],
        replace(signal, values=values, fuels=None),
        f"{table.place}, {table.line_word}",
        job.profile.name,
        clock,
        rule,
        job.notes,
    )


def merge_duplicates(
    times: Integers,
    values: Floats,
    rule: str | None,
    conflict: Callable[[int, int], TraceError],
    notes: list[str],
) -> tuple[Integers, Floats]:
    """Return a position and a value for each different time among sorted times.

    Values for one time must agree unless `rule` says which to use. `conflict` makes the error
    for two positions that do not.
    """
    is_first = np.diff(times, prepend=times[:1] - 1) != 0
    firsts = np.flatnonzero(is_first)
    if len(firsts) == len(times):
        return firsts, values
    group = is_first.cumsum() - 1
    grouped = pd.Series(values).groupby(group)
    earliest = grouped.first().to_numpy()[group]
    differs = ~np.isnan(values) & ~np.isclose(values, earliest, rtol=1e-9, atol=0)
    if differs.any() and rule is None:
        other = int(differs.argmax())
        raise conflict(int(((group == group[other]) & ~np.isnan(values)).argmax()), other)
    how = f"the {rule} value was used" if differs.any() else "their values agree"
    notes.append(f"{len(times) - len(firsts):,} row(s) repeat a time; {how}.")
    return firsts, grouped.agg(rule or "first").to_numpy()


def _require_hourly(job: Job, columns: TimeColumns, wall: Integers) -> None:
    times = sorted_distinct(wall)
    crowded = len(wall) >= 12 * len(times) and not job.columns("fuel.*|productiontype|typename")
    if crowded and not (times % DAY).any():
        raise job.table.error(
            f"{listed(columns.used)} gives dates without the time of day. If a spreadsheet cut "
            "it off, use the file as it was downloaded; otherwise set time_column, or name the "
            'column of hours "hour".'
        )
    if is_coarse(times) and not job.options.hold:
        step = usual_step(times)
        spacing = "daily" if step == DAY else f"{describe(np.array([step]))} apart"
        raise job.table.error(
            f"the values are {spacing}, not hourly. Get hourly data or, to hold each value "
            "until the next, set hold to true."
        )


def _timed_rows(job: Job, times: Integers, values: Floats) -> Integers:
    """Return the rows in order of time, without the empty ones that stand for a skipped hour."""
    skipped = times == NEVER
    wrong = skipped if skipped.all() else skipped & ~np.isnan(values)
    if wrong.any():
        raise job.table.error(
            "the clocks skipped this time when summer time began, yet the row has a value. If "
            'the file ignores summer time, set its fixed offset, such as timezone="+01:00"; if '
            'stamps mark the ends of hours, set stamp="ending".',
            wrong.argmax(),
        )
    return np.argsort(times, kind="stable")[skipped.sum() :]


def _latest(job: Job, rows: Integers, times: Integers, versions: Floats) -> Integers:
    """Leave out the rows that a higher version of the same time supersedes."""
    highest = pd.Series(versions[rows]).groupby(times[rows]).transform("max").to_numpy()
    superseded = versions[rows] < highest
    if superseded.any():
        job.note(f"Left out {superseded.sum():,} row(s) that a later version supersedes.")
    return rows[~superseded]


def _single(
    job: Job,
    columns: TimeColumns,
    rows: Integers,
    times: Integers,
    values: Floats,
    rule: str | None,
) -> tuple[Integers, Floats]:
    table = job.table

    def conflict(one: int, other: int) -> TraceError:
        one, other = rows[one], rows[other]
        mend = 'Check the timezone, or set duplicates="first", "last" or "mean".'
        for name in table.columns:
            labels = table.cell(name, one), table.cell(name, other)
            is_time = name in (*columns.used, *columns.others)
            if labels[0] != labels[1] and all(labels) and not is_time and is_label(job, name):
                mend = f"They differ in {quoted(name)}: set select to one of {listed(labels)}."
                break
        return table.error(
            f"{spell(times[one])} UTC has another value in {table.line_word} "
            f"{table.lines[table.rows[one]]}. {mend}",
            other,
        )

    positions, merged = merge_duplicates(times[rows], values[rows], rule, conflict, job.notes)
    return rows[positions], merged


def _mix(
    job: Job,
    columns: TimeColumns,
    rows: Integers,
    times: Integers,
    signal: Signal,
    rule: str | None,
) -> tuple[Integers, Floats]:
    """Gather a row for each fuel into an intensity for each time."""
    steps, firsts = np.unique(times[rows], return_index=True)
    generation = {}
    for position, name in enumerate(signal.fuel_names):
        own = rows[np.asarray(signal.fuels)[rows] == position]
        own, values = _single(job, columns, own, times, signal.values, rule)
        generation[name] = np.full(len(steps), np.nan)
        generation[name][np.searchsorted(steps, times[own])] = values
    return rows[firsts], intensity(job, generation)
