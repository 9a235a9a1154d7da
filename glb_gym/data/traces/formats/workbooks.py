"""From a spreadsheet workbook to a grid of cells for each sheet."""

import io
import re
import zipfile
from collections.abc import Iterator
from datetime import datetime, time, timedelta

import numpy as np
import pyarrow as pa
from python_calamine import CalamineError, CalamineWorkbook

from glb_gym.data.traces.formats.layout import Grid
from glb_gym.data.traces.limits import require_shape
from glb_gym.data.traces.text import TEXT, key
from glb_gym.errors import TraceError, unknown

_LAST_CELL = re.compile(rb'<dimension ref="\w+:([A-Z]+)(\d+)"')


def read_workbook(data: bytes, place: str, sheet: str | None) -> Iterator[tuple[str, Grid]]:
    """Yield the name and cells of every sheet, or of the one that is named."""
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        for name in choose_sheets(book.sheet_names, sheet, place):
            rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            columns = [pa.array(map(_text, cells), TEXT) for cells in zip(*rows, strict=True)]
            yield name, Grid(f"{place}, sheet {name}", columns, np.arange(1, len(rows) + 1), "row")
    except CalamineError as error:
        raise TraceError(
            f"{place}: the workbook cannot be opened ({error}). Get it again, or save it as CSV."
        ) from None


def require_sheet_shapes(archive: zipfile.ZipFile, place: str) -> None:
    """Refuse a sheet by the extent that it declares, before memory is set aside for it."""
    for member in archive.namelist():
        if member.startswith("xl/worksheets/"):
            with archive.open(member) as stream:
                last = _LAST_CELL.search(stream.read(4000))
            if last:
                width = sum((letter - 64) * 26**n for n, letter in enumerate(last[1][::-1]))
                require_shape(place, int(last[2]), width)


def choose_sheets(names: list[str], sheet: str | None, place: str) -> list[str]:
    """Return the names that the setting `sheet` asks for."""
    chosen = [name for name in names if sheet is None or key(name) == key(sheet)]
    if sheet is not None and not chosen:
        raise TraceError(f"{place}: {unknown('sheet', sheet, names)}")
    return chosen


def _text(cell: object) -> str:
    if isinstance(cell, str):
        return cell
    if isinstance(cell, float):
        text = repr(cell).removesuffix(".0")
        # A stored 1.234 must not pass for a thousand and more, as typed text could.
        return text + "0" if text[-4:-3] == "." and "e" not in text else text
    if isinstance(cell, timedelta):  # a time of 24:00
        minutes = round(cell.total_seconds() / 60)
        return f"{minutes // 60}:{minutes % 60:02}"
    if isinstance(cell, datetime | time):
        return cell.isoformat()
    return str(cell)
