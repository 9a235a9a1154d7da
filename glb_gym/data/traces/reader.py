"""`read_trace` and `load_trace`: from files to one hourly signal."""

import os
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from glb_gym.data.traces.dates import HOUR, spell
from glb_gym.data.traces.files import read_tables
from glb_gym.data.traces.hourly import require_span, to_hourly
from glb_gym.data.traces.job import ASSUMED, Job
from glb_gym.data.traces.options import KINDS, Kind, TraceOptions
from glb_gym.data.traces.profiles import recognise
from glb_gym.data.traces.readings import Readings, merge_duplicates, read_table
from glb_gym.data.traces.steps import durations
from glb_gym.data.traces.table import AbsentError, Table
from glb_gym.data.traces.text import listed
from glb_gym.data.traces.trace import Trace
from glb_gym.errors import TraceError, unknown

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]
Select = str | int | Sequence[str | int] | None


class TraceWarning(UserWarning):
    """A publisher's default stood in for a clock or a unit that a file does not state."""


def read_trace(path: Paths, kind: str, select: Select = None, **settings: Any) -> pd.Series:
    """Read a signal as a Series indexed by the UTC start of each hour, NaN where it has no value.

    Args:
        path: A file, or a list of files that continue one another.
        kind: "price" (the file's currency per MWh), "carbon" (t/MWh), "water" (m³/MWh),
            "wet_bulb" (°C) or "demand" (MW, or requests per hour).
        select: The zone, node, station or column, in any letter case; a list if it takes several.
        settings: What the file does not say; see `TraceOptions`.

    Raises:
        TraceError: If the file cannot be read without guessing.
    """
    trace = load_trace(path, kind, select, **settings)
    for note in trace.notes:
        if note.startswith(ASSUMED):
            warnings.warn(f"{trace.source}: {note}", TraceWarning, stacklevel=2)
    return trace.values


def load_trace(path: Paths, kind: str, select: Select = None, **settings: Any) -> Trace:
    """Read a signal as `read_trace` does, together with an account of how it was read."""
    paths = _paths(path)
    source = _joined(map(str, paths))
    try:
        options = TraceOptions.from_settings(settings)
    except TraceError as error:
        raise TraceError(f"{source}: {error}") from None
    known = next((each for each in KINDS if each == kind), None)
    if known is None:
        raise TraceError(f"{source}: {unknown('kind', kind, KINDS)}")
    wanted = select if isinstance(select, list | tuple) else [] if select is None else [select]
    names = list(map(str, wanted))
    parts = [part for each in paths for part in _read_file(each, known, names, options)]
    return _combine(parts, kind, source)


def _paths(path: Paths) -> list[Path]:
    try:
        paths = [Path(each) for each in ([path] if isinstance(path, str | os.PathLike) else path)]
    except TypeError:
        paths = []
    if not paths:
        raise TraceError(f"A trace needs a file's path or a list of them, not {path!r:.80}.")
    return [Path(os.path.expanduser(each)) for each in paths]  # noqa: PTH111 (it never raises)


def _read_file(path: Path, kind: Kind, select: list[str], options: TraceOptions) -> list[Readings]:
    """Read the one layout in a file that holds the signal, from every sheet that has it."""
    layouts: dict[tuple[str, ...], list[Table]] = {}
    for table in read_tables(path, options):
        layouts.setdefault(tuple(sorted(table.keys.values())), []).append(table)
    read: list[tuple[list[Table], list[Readings]]] = []
    failures: list[tuple[int, TraceError]] = []
    largest = max(map(_size, layouts.values()))
    for tables in layouts.values():
        if _size(tables) == 1 < largest:
            continue  # details of the export, or the weather at the time of the download
        try:
            read.append((tables, _read_layout(tables, kind, select, options)))
        except TraceError as error:
            failures.append((_size(tables), error))
    # A fault in the main table must not send the reader to a lesser one.
    faults = [(size, error) for size, error in failures if not isinstance(error, AbsentError)]
    if not read or any(size >= _size(read[0][0]) for size, _ in faults):
        weighty = [(size, error) for size, error in faults if 10 * size >= largest]
        raise max(weighty or failures, key=lambda failure: failure[0])[1]
    tables, parts = read[0]
    places = list(dict.fromkeys(each[0].place for each, _ in read))
    if len(places) > 1:
        sheets = [place.removeprefix(f"{path}, ").partition(" ")[2] for place in places]
        raise TraceError(
            f'{path}: {listed(sheets)} could each give {kind}. Set sheet="{sheets[0]}".'
        )
    parts[0].notes.extend(
        f"Another table was not read: {others[0].locate(0)}."
        for others in layouts.values()
        if others is not tables and _size(others) > 1
    )
    return parts


def _size(tables: list[Table]) -> int:
    return sum(map(len, tables))


def _read_layout(
    tables: list[Table], kind: Kind, select: list[str], options: TraceOptions
) -> list[Readings]:
    """Read tables with the same columns. A node need not be in every month's sheet."""
    parts, absences = [], []
    for table in tables:
        job = Job(table, recognise(table.keys.values()), kind, options, list(table.notes))
        try:
            parts.append(read_table(job, select))
        except AbsentError as error:
            absences.append(error)
    if not parts:
        raise absences[0]
    return parts


def _combine(parts: list[Readings], kind: str, source: str) -> Trace:
    """Join the readings of all files and sheets, and bring them to hours."""
    signal = parts[0].signal
    for part in parts:
        _require_alike(parts[0], part)
    notes = [note for part in parts for note in part.notes]
    times = np.concatenate([part.times for part in parts])
    order = np.argsort(times, kind="stable")
    times = times[order]
    values = np.concatenate([part.signal.values for part in parts])[order]
    ends = np.cumsum([len(part.times) for part in parts])

    def locate(position: int) -> str:
        number = int(np.searchsorted(ends, order[position], "right"))
        return f"{parts[number].place} {parts[number].lines[order[position] - ends[number]]}"

    def conflict(one: int, other: int) -> TraceError:
        return TraceError(
            f"{locate(other)}: {spell(times[one])} UTC has another value in {locate(one)}. Read "
            'one file or sheet, or set duplicates="first", "last" or "mean".'
        )

    if not signal.events:
        kept, values = merge_duplicates(times, values, parts[0].duplicates, conflict, notes)
        times, order = times[kept], order[kept]
    lengths = np.concatenate([part.lengths for part in parts])[order]
    if not signal.events and not lengths.all():  # ERCOT publishes a file for each interval
        lengths = np.where(lengths > 0, lengths, np.minimum(durations(times), HOUR))
    require_span(times, lengths, locate)
    if np.isnan(values).all():
        raise TraceError(
            f"{source}: {signal.column!r} has no values. Select another series or period."
        )
    series, resolution = to_hourly(times, lengths, replace(signal, values=values), notes)
    return Trace(
        values=series.rename(kind),
        kind=kind,
        source=source,
        profile=_joined(part.profile for part in parts),
        column=_joined(part.signal.column for part in parts),
        source_unit=_joined(part.signal.unit.name for part in parts),
        unit=signal.unit.target,
        currency=signal.unit.currency,
        clock=_joined(part.clock for part in parts),
        resolution=resolution,
        water_scope=signal.water_scope,
        notes=tuple(dict.fromkeys(notes)),
        carbon_scope=signal.carbon_scope,
    )


def _require_alike(first: Readings, other: Readings) -> None:
    def nature(part: Readings) -> str:
        signal = part.signal
        form = "a log" if signal.events else "totals" if signal.unit.amount else None
        return ", ".join(filter(None, [signal.unit.target, signal.water_scope, form]))

    if nature(first) != nature(other):
        raise TraceError(
            f"{other.place} {other.lines[0]}: this gives {nature(other)}, but {first.place} "
            f"{first.lines[0]} gives {nature(first)}. Read them apart, or select like columns."
        )


def _joined(texts: Iterable[str]) -> str:
    different = list(dict.fromkeys(texts))
    rest = f" and {len(different) - 3} more" if len(different) > 3 else ""
    return "; ".join(different[:3]) + rest
