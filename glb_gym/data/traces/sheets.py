"""Choosing, among a file's tables, those that hold the signal."""

from glb_gym.data.traces.formats.files import Source, name_of, read_tables
from glb_gym.data.traces.job import ReadJob
from glb_gym.data.traces.options import Kind, TraceOptions
from glb_gym.data.traces.publishers import PLAIN, recognise
from glb_gym.data.traces.readings import TimedValues, read_table
from glb_gym.data.traces.table import AbsentError, CellTable
from glb_gym.data.traces.text import key, listed
from glb_gym.errors import TraceError


def read_source(
    source: Source, kind: Kind, select: list[str], options: TraceOptions
) -> list[TimedValues]:
    """Read the one layout in a file that holds the signal, from every sheet that has it."""
    tables = read_tables(source, options)
    for wanted in list(select):
        named = [table for table in tables if table.part and key(table.part) == key(wanted)]
        if named and len(named) < len(tables):
            tables, select = named, [name for name in select if name != wanted]
    layouts = _layouts(tables)
    read: list[tuple[list[CellTable], list[TimedValues]]] = []
    failures: list[tuple[int, TraceError]] = []
    largest = max(map(_size, layouts))
    for tables in layouts:
        if _size(tables) == 1 < largest:
            continue  # details of the export, or the weather at the time of the download
        if read and tables[0].typed and read[0][0][0].columns.keys() < tables[0].columns.keys():
            continue  # lists inside the records that have been read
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
    if len({group[0].place for group, _ in read}) > 1:
        sheets = list(dict.fromkeys(table.part for group, _ in read for table in group))
        raise TraceError(
            f'{name_of(source)}: {listed(sheets)} could each give {kind}. Set sheet="{sheets[0]}".'
        )
    for others, _ in read[1:]:
        if others[0].typed and _size(others) == _size(tables):
            raise TraceError(
                f"{name_of(source)}: the lists {listed([tables[0].part, others[0].part])} could "
                "each give the signal. Name one, or its column, in select."
            )
    if not parts:  # Every row is too late.
        return []
    job = parts[0].job
    for others, _ in read[1:]:
        job.assume(
            f"the first table that gives {kind} is meant, and not the one at {others[0].locate(0)}",
            "Name a column in select, or keep one table.",
        )
    for others in layouts:
        if others is not tables and _size(others) > 1 and not others[0].typed:
            job.note(f"Another table was not read: {others[0].locate(0)}.")
    return parts


def _layouts(tables: list[CellTable]) -> list[list[CellTable]]:
    """Group tables by their columns. A publisher's known table hides the others beside it."""
    layouts: dict[tuple[str, ...], list[CellTable]] = {}
    for table in tables:
        layouts.setdefault(tuple(sorted(table.keys.values())), []).append(table)
    known = [
        group for keys, group in layouts.items() if recognise([*keys, *group[0].facts]) is not PLAIN
    ]
    places = {table.place for group in known for table in group}
    return known + [group for group in layouts.values() if group[0].place not in places]


def _size(tables: list[CellTable]) -> int:
    return sum(map(len, tables))


def _read_layout(
    tables: list[CellTable], kind: Kind, select: list[str], options: TraceOptions
) -> list[TimedValues]:
    """Read tables with the same columns. A node need not be in every month's sheet."""
    parts, absences = [], []
    for table in tables:
        try:
            parts.append(read_table(ReadJob(table, kind, options), select))
        except AbsentError as error:
            absences.append(error)
    if not parts:
        raise absences[0]
    return [part for part in parts if part is not None]
