"""Tables from the formats that name their own columns: Parquet, JSON and JSON Lines."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet

from glb_gym.data.traces.limits import require_shape, require_size
from glb_gym.data.traces.table import Table, unique_names
from glb_gym.data.traces.text import TEXT, key, tidy
from glb_gym.errors import TraceError

Columns = dict[str, list[Any]]
_DEEPEST = 4


def read_parquet(data: bytes, place: str) -> Table:
    """Read a Parquet file, once its footer has shown that it is within the limits."""
    try:
        file = pa.parquet.ParquetFile(pa.BufferReader(data))
        about = file.metadata
        require_shape(place, about.num_rows, about.num_columns)
        groups = map(about.row_group, range(about.num_row_groups))
        require_size(place, sum(group.total_byte_size for group in groups))
        table = file.read(use_threads=False)
        table.validate(full=True)
        names = table.column_names
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise TraceError(
            f"{place}: the Parquet file is damaged or cut short ({error}). Get it again."
        ) from None
    return _table(place, names, table.columns, {})


def read_json(data: bytes, place: str) -> list[Table]:
    """Read the tables in a JSON document: lists of records, and objects of equal-length lists."""
    require_size(place, len(data), is_json=True)
    document = _parse(data, place)
    locations = document if isinstance(document, list) else [document]
    if locations and all(isinstance(each, dict) and "hourly" in each for each in locations):
        document = _join_locations(locations) if len(locations) > 1 else locations[0]
    facts = dict(_facts(document))
    tables = []
    for columns in _find(document):
        require_shape(place, len(next(iter(columns.values()))), len(columns))
        tables.append(_table(place, list(columns), list(map(_array, columns.values())), facts))
    return tables


def _parse(data: bytes, place: str) -> Any:
    try:
        try:
            return json.loads(data)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            lines = data.splitlines()
            require_shape(place, len(lines))
            last = max(number for number, line in enumerate(lines) if line.strip())
            joined = (line + b"," * bool(line.strip()) for line in lines[:last])
            return json.loads(b"[" + b"\n".join([*joined, lines[last]]) + b"]")
    except json.JSONDecodeError as error:
        raise TraceError(
            f"{place}, line {error.lineno}: the JSON is damaged or cut short ({error.msg}). "
            "Mend it or get it again."
        ) from None
    except (RecursionError, ValueError) as error:
        raise TraceError(f"{place}: the JSON cannot be read ({error}). Save it as CSV.") from None


def _join_locations(locations: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Turn Open-Meteo's list of locations into records that carry a location and its offset."""
    records = []
    for number, location in enumerate(locations):
        about = {
            "location_id": location.get("location_id", number),
            "utc_offset_seconds": location.get("utc_offset_seconds"),
        }
        for columns in _find({name: location.get(name) for name in ("hourly", "hourly_units")}):
            rows = zip(*columns.values(), strict=True)
            records += [about | dict(zip(columns, row, strict=True)) for row in rows]
    return records


def _find(node: Any, units: Any = None, depth: int = 0) -> Iterator[Columns]:
    if isinstance(node, list) and node and all(isinstance(each, dict) for each in node):
        names = dict.fromkeys(name for record in node for name in record)
        require_shape("the JSON records", len(node), len(names))
        if names:
            yield {name: [record.get(name) for record in node] for name in names}
    elif isinstance(node, dict) and depth < _DEEPEST:
        if rows := _named_rows(node):
            yield from _find(rows)
        elif _are_columns(node):
            units = units if isinstance(units, dict) else {}
            yield {f"{n} ({units[n]})" if units.get(n) else n: each for n, each in node.items()}
        else:
            for name, child in node.items():
                yield from _find(child, node.get(f"{name}_units"), depth + 1)


def _are_columns(node: dict[str, Any]) -> bool:
    lengths = {
        len(each) if isinstance(each, list) and each and not isinstance(each[0], dict) else 0
        for each in node.values()
    }
    return len(lengths) == 1 and 0 not in lengths


def _named_rows(node: dict[str, Any]) -> list[dict[str, Any]]:
    """Pair rows with names that are listed apart, as in ERCOT's API."""
    fields, rows = node.get("fields"), node.get("data")
    if not (isinstance(fields, list) and isinstance(rows, list)):
        return []
    names = [str(each.get("name") if isinstance(each, dict) else each) for each in fields]
    return [dict(zip(names, row, strict=False)) for row in rows if isinstance(row, list)]


def _facts(node: Any, depth: int = 0) -> Iterator[tuple[str, str]]:
    """Yield the single values of a document, such as WattTime's units."""
    if isinstance(node, dict) and depth < 2:
        for name, child in node.items():
            if isinstance(child, str | int | float):
                yield key(name), _text(child)
            else:
                yield from _facts(child, depth + 1)


def _array(values: list[Any]) -> Any:
    return pa.array(map(_text, values), TEXT, size=len(values))


def _text(value: Any) -> str:
    text = "" if value is None else str(value)
    return text if text.isascii() else text.encode(errors="replace").decode()


def _table(place: str, names: list[str], columns: list[Any], facts: dict[str, str]) -> Table:
    rows = np.arange(len(columns[0]) if columns else 0)
    named = dict(zip(unique_names([tidy(_text(name)) for name in names]), columns, strict=True))
    return Table(place, named, rows, rows + 1, "record", typed=True, facts=facts)
