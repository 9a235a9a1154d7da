"""From the readings of all files and sheets to one hourly trace."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from glb_gym.data.traces.duplicates import merge_duplicates
from glb_gym.data.traces.readings import TimedValues
from glb_gym.data.traces.text import Integers, listed
from glb_gym.data.traces.time.clock import lengths_before
from glb_gym.data.traces.time.hourly import durations, require_span, sorted_distinct, to_hourly
from glb_gym.data.traces.time.stamps import HOUR, MINUTE, spell
from glb_gym.data.traces.trace import Trace, assumed
from glb_gym.data.traces.values.demand import increases
from glb_gym.errors import TraceError

_NEARLY_WHOLE = 55 * MINUTE


def join(parts: list[TimedValues], kind: str, source: str, is_live: bool = False) -> Trace:
    """Put readings in order of time, and bring them to hours. A live file is still growing."""
    signal = parts[0].signal
    for part in parts:
        _require_alike(parts[0], part)
    notes = [note for part in parts for note in part.job.notes]
    starts = _starts(parts)
    order = np.argsort(starts, kind="stable")
    times = starts[order]
    values = np.concatenate([part.signal.values for part in parts])[order]
    ends = np.cumsum([len(part.times) for part in parts])

    def part_at(position: int) -> int:
        return int(np.searchsorted(ends, order[position], "right"))

    def locate(position: int) -> str:
        number = part_at(position)
        return parts[number].job.table.locate(order[position] - ends[number])

    def conflict(first: int, second: int, mend: str) -> TraceError:
        names = list(dict.fromkeys(parts[part_at(row)].job.table.part for row in (first, second)))
        if len(names) > 1 and all(names):
            mend = f'If {listed(names)} are different series, choose one: select="{names[0]}".'
            mend += " If one revises the other, set duplicates."
        elif part_at(first) != part_at(second):
            mend = "Files must continue one another. If one revises the other, set duplicates."
        return TraceError(
            f"{locate(second)}: {spell(times[first])} UTC has another value in {locate(first)}. "
            + mend
        )

    if not signal.events:
        rule = parts[0].job.options.duplicates
        kept, values = merge_duplicates(
            times, replace(signal, values=values), rule, conflict, notes
        )
        times, order = times[kept], order[kept]
        turns = np.count_nonzero(np.diff(np.searchsorted(ends, order, "right")))
        if turns > max(2 * len(parts), len(times) / 4):
            notes.append(
                assumed(
                    "the files or tables are one series, though their times alternate",
                    "If they are several, read one alone.",
                )
            )
    lengths = np.concatenate([part.lengths for part in parts])[order]
    if not signal.events and not lengths.all():  # markets publish a file for each interval
        lengths = np.where(
            lengths > 0, lengths, np.minimum(durations(times, signal.unit.amount), HOUR)
        )
    require_span(times, lengths, locate)
    if signal.cumulative:
        times, lengths, values = increases(times, values, notes)
    if np.isnan(values).all():
        raise TraceError(
            f"{source}: {signal.column!r} has no values. Select another series or period."
        )
    series, resolution, holed = to_hourly(times, lengths, replace(signal, values=values), notes)
    is_count = signal.events or (signal.unit.amount and signal.unit.target != "MW")
    stops_short = times[-1] % HOUR + lengths[-1] < _NEARLY_WHOLE
    if is_live and is_count and stops_short and not parts[part_at(len(times) - 1)].goes_on:
        series.iloc[-1] = np.nan  # A few minutes' count must not pass for the hour's.
    if 2 * series.isna().sum() > len(series):
        notes.append(
            assumed(
                f"the trace is meant to be mostly gaps: {series.isna().sum():,} of its "
                f"{len(series):,} hours have no value",
                "Check its dates, and the series that was read.",
            )
        )
    each_table = np.split(starts, ends[:-1])
    scopes = {part.signal.carbon_scope for part in parts}
    return Trace(
        values=series.rename(kind),
        kind=kind,
        source=source,
        profile=joined(part.job.profile.name for part in parts),
        column=joined(part.signal.column for part in parts),
        source_unit=joined(part.signal.unit.name for part in parts),
        unit=signal.unit.target,
        currency=signal.unit.currency,
        clock=joined(part.clock for part in parts),
        resolution=resolution,
        water_scope=signal.water_scope,
        notes=tuple(dict.fromkeys(notes)),
        carbon_scope=scopes.pop() if len(scopes) == 1 else None,
        spans=tuple((int(rows[0]), int(rows[-1])) for rows in each_table if len(rows)),
        hours_with_holes=holed,
    )


def joined(texts: Iterable[str]) -> str:
    """Join the first few different texts."""
    different = list(dict.fromkeys(texts))
    rest = f" and {len(different) - 3} more" if len(different) > 3 else ""
    return "; ".join(different[:3]) + rest


def _starts(parts: list[TimedValues]) -> Integers:
    """Return all starts. A table that has one interval's end takes its length from the others."""
    times = np.concatenate([part.times for part in parts])
    are_ends = np.repeat([part.are_ends for part in parts], [len(part.times) for part in parts])
    if are_ends.any():
        lengths = np.minimum(lengths_before(times), HOUR)
        if len(sorted_distinct(times)) == 1 and times[0] % HOUR:
            lengths[:] = 5 * MINUTE
        times = times - lengths * are_ends
    return times


def _require_alike(first: TimedValues, other: TimedValues) -> None:
    scoped = first.signal.carbon_scope and other.signal.carbon_scope

    def nature(part: TimedValues) -> str:
        signal = part.signal
        form = "a log" if signal.events else "totals" if signal.unit.amount else None
        form = "a running total" if signal.cumulative else form
        scope = signal.carbon_scope if scoped else signal.water_scope
        return ", ".join(filter(None, [signal.unit.target, scope, form]))

    if nature(first) != nature(other):
        raise other.job.table.error(
            f"this gives {nature(other)}, but {first.job.table.locate(0)} gives {nature(first)}. "
            "Read them apart, or select like columns.",
            row=0,
        )
