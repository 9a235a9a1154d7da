"""Rows that share a time, or take turns: revisions, several series, or the requests of a log."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from glb_gym.data.conversions import Floats
from glb_gym.data.traces.job import ReadJob
from glb_gym.data.traces.text import Integers, Mask, distinct, listed, quoted
from glb_gym.data.traces.time.hourly import is_regular, sorted_distinct, usual_step
from glb_gym.data.traces.time.stamps import HOUR, MINUTE, spell
from glb_gym.data.traces.time.wall import TimeColumns
from glb_gym.data.traces.trace import assumed
from glb_gym.data.traces.values.columns import RowValues
from glb_gym.data.traces.values.selection import is_label
from glb_gym.errors import TraceError

_REPEATED = 'Check the timezone, or set duplicates="first", "last" or "mean".'
_CROWDED = (
    "So many rows share a time that they may be several series, or lack a part of their time. "
    "Choose a series with select, or the full times with time_column or roles."
)
_BLENDED = (
    "An hourly series is mixed with a finer one, such as a second auction, and no rule can tell "
    "their values apart. Save one of them alone."
)
_LOGGED = "If each row is one request, set per_request to true; if not, to false."
_MANY = 1 / 3
"""Revisions replace a few rows. A second series is half of them."""


def one_for_each_time(
    job: ReadJob, columns: TimeColumns, rows: Integers, times: Integers, signal: RowValues
) -> tuple[Integers, Floats]:
    """Return a row and a value for each time, given a table's `rows` in order of time."""
    table = job.table
    may_add_up = signal.unit.amount and job.options.per_request is None

    def conflict(first: int, second: int, mend: str) -> TraceError:
        first, second = rows[first], rows[second]
        if may_add_up and mend == _CROWDED:
            mend = f"{mend} {_LOGGED}"
        for name in _labels(job, columns):
            labels = table.cell(name, first), table.cell(name, second)
            if labels[0] != labels[1] and all(labels):
                choice = f"They differ in {quoted(name)}: set select to one of {listed(labels)}."
                mend = f"{choice} {mend}" if mend == _LOGGED else choice
                break
        return table.error(
            f"{spell(times[first])} UTC has another value in {table.line_word} "
            f"{table.lines[table.rows[first]]}. {mend}",
            second,
        )

    if may_add_up and _looks_like_log(times[rows], rows):
        tie = int((np.diff(times[rows]) == 0).argmax())
        raise conflict(tie, tie + 1, _LOGGED)
    of_rows = replace(signal, values=signal.values[rows])
    rule = job.options.duplicates
    positions, merged = merge_duplicates(times[rows], of_rows, rule, conflict, job.notes)
    return rows[positions], merged


def merge_duplicates(
    times: Integers,
    signal: RowValues,
    rule: str | None,
    conflict: Callable[[int, int, str], TraceError],
    notes: list[str],
) -> tuple[Integers, Floats]:
    """Return a position and a value for each different time among sorted times.

    Values for one time must agree unless `rule` says which to use. `conflict` makes the error
    for two positions that do not, given a mend.
    """
    values = signal.values
    is_first = np.diff(times, prepend=times[:1] - 1) != 0
    firsts = np.flatnonzero(is_first)
    if len(firsts) == len(times):
        return firsts, values
    group = is_first.cumsum() - 1
    grouped = pd.Series(values).groupby(group)
    earliest = grouped.first().to_numpy()[group]
    has_value = ~np.isnan(values)
    differs = has_value & ~np.isclose(values, earliest, rtol=1e-9, atol=0)
    is_blend = not signal.instants and _is_blend(times, differs)
    is_crowded = differs.sum() > max(1, _MANY * has_value.sum())
    if is_blend or (differs.any() and rule is None):
        second = int(differs.argmax())
        first = int(((group == group[second]) & has_value).argmax())
        raise conflict(
            first, second, _BLENDED if is_blend else _CROWDED if is_crowded else _REPEATED
        )
    repeats = f"{len(times) - len(firsts):,} row(s) repeat a time"
    if is_crowded:
        notes.append(
            assumed(
                f"the {rule} value stands for each time, though of {len(times):,} rows, {repeats}",
                _CROWDED,
            )
        )
    else:
        how = f"the {rule} value was used" if differs.any() else "their values agree"
        notes.append(f"{repeats}; {how}.")
    return firsts, grouped.agg(rule or "first").to_numpy()


def refuse_interleaved(
    job: ReadJob, columns: TimeColumns, rows: Integers, times: Integers, signal: RowValues
) -> None:
    """Refuse series that are each sampled at their own beat, so that no two rows clash."""
    times = times[rows]
    is_weather = signal.instants and not signal.cumulative  # Stations send several kinds of report.
    if is_weather or (not (times % (5 * MINUTE)).any() and is_regular(times)):
        return
    for name in _labels(job, columns):
        texts, codes = distinct(job.table.where(rows).cells(name))
        take_turns = 3 * len(texts) <= len(rows) < 4 * np.count_nonzero(np.diff(codes))
        if take_turns and all(is_regular(times[codes == n]) for n in range(min(len(texts), 20))):
            raise job.table.error(
                f"column {quoted(name)} has {len(texts):,} series, sampled in turn: "
                f'{listed(sorted(texts))}. Choose one, such as select="{max(texts)}".'
            )


def _labels(job: ReadJob, columns: TimeColumns) -> list[str]:
    times = {*columns.used, *columns.others}
    return [name for name in job.table.columns if name not in times and is_label(job, name)]


def _looks_like_log(times: Integers, rows: Integers) -> bool:
    """Tell requests that share a time from exports that overlap, whose rows go back in time."""
    different = sorted_distinct(times)
    if len(different) == len(times) or not (different % (5 * MINUTE)).any():
        return False
    is_crowded = 2 * len(different) < len(times) and bool((np.diff(rows) > 0).all())
    return is_crowded or not is_regular(different)


def _is_blend(times: Integers, differs: Mask) -> bool:
    """Tell whether hour after hour begins with two values, and goes on with one."""
    clashes = sorted_distinct(times[differs])
    if len(clashes) < 2 or (clashes % HOUR).any() or usual_step(clashes) != HOUR:
        return False
    return bool(np.isin(clashes, (times // HOUR * HOUR)[times % HOUR > 0]).mean() > 0.5)
