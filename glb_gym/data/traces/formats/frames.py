"""Tables from columns that have names and types already: Parquet and pandas."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from glb_gym.data.traces.limits import require_shape, require_size
from glb_gym.data.traces.table import CellTable, unique_names
from glb_gym.data.traces.text import TEXT, tidy
from glb_gym.errors import TraceError


def read_parquet(data: bytes, place: str) -> CellTable:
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
    return typed_table(place, names, table.columns)


def read_frame(source: pd.Series | pd.DataFrame, place: str) -> CellTable:
    """Read a Series or a DataFrame. Its index becomes a column, unless it only counts rows."""
    frame = source.to_frame(source.name or "value") if isinstance(source, pd.Series) else source
    require_shape(place, *frame.shape)
    names, columns = [], []
    for number, name in enumerate(frame.index.names):
        level = frame.index.get_level_values(number)
        if name is not None or level.dtype.kind != "i" or (level > 10**8).all():
            names.append(name or ("time" if level.dtype.kind in "Mi" else f"index level {number}"))
            columns.append(_column(level))
    for name, column in frame.items():
        names.append(" ".join(map(str, name)) if isinstance(name, tuple) else name)
        columns.append(_column(column))
    return typed_table(place, names, columns, "row")


def typed_table(
    place: str, names: list[Any], columns: list[Any], line_word: str = "record"
) -> CellTable:
    """Make a table of Arrow columns whose numbers were stored as numbers."""
    rows = np.arange(len(columns[0]) if columns else 0)
    named = dict(zip(unique_names([tidy(as_text(name)) for name in names]), columns, strict=True))
    return CellTable(place, named, rows, rows + 1, line_word, typed=True)


def text_column(values: Iterable[Any]) -> Any:
    """Make an Arrow column of any Python values."""
    return pa.array(map(as_text, values), TEXT)


def as_text(value: Any) -> str:
    """Write a value as a cell."""
    text = "" if value is None else str(value)
    return text if text.isascii() else text.encode(errors="replace").decode()


def _column(values: pd.Series | pd.Index) -> Any:
    if isinstance(values.dtype, pd.PeriodDtype):
        values = pd.PeriodIndex(values).to_timestamp()
    if isinstance(values.dtype, pd.DatetimeTZDtype):
        values = pd.DatetimeIndex(values).tz_convert("UTC")
    return pa.array(values) if values.dtype.kind in "iufM" else text_column(values)
