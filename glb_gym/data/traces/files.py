"""From a path to its tables. The format is told by the content, never by the name."""

import gzip
import io
import re
import zipfile
import zlib
from dataclasses import replace
from pathlib import Path

from glb_gym.data.traces import limits
from glb_gym.data.traces.decoding import decode
from glb_gym.data.traces.delimited import read_delimited
from glb_gym.data.traces.layout import find_tables
from glb_gym.data.traces.options import TraceOptions
from glb_gym.data.traces.records import read_json, read_parquet
from glb_gym.data.traces.table import Table
from glb_gym.data.traces.workbooks import choose_sheets, read_workbook, require_sheet_shapes
from glb_gym.errors import TraceError

_ZIP, _GZIP, _PARQUET, _OLD_EXCEL = b"PK\x03\x04", b"\x1f\x8b", b"PAR1", b"\xd0\xcf\x11\xe0"
_WORKBOOK_PARTS = {"[Content_Types].xml", "content.xml"}
_ARCHIVE_FAULTS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)
_JSON = re.compile(rb"\s*(```.*\s*|//.*\s*)?(\{|\[\s*[\[{\]])")
_FORMATS = "CSV, TSV, xlsx, Parquet or JSON"


def read_tables(path: Path, options: TraceOptions) -> list[Table]:
    """Return every table in a file that has rows."""
    try:
        limits.require_size(str(path), path.stat().st_size)
        data = path.read_bytes()
    except (OSError, ValueError) as error:
        if isinstance(error, TraceError):
            raise
        reason = getattr(error, "strerror", None) or error
        raise TraceError(f"{path}: the file cannot be opened ({reason}). Check the path.") from None
    if data.startswith((_ZIP, _GZIP)):
        parts = _unpack(data, str(path), options.sheet)
    else:
        parts = {str(path): data}
    del data
    if str(path) not in parts:
        options = replace(options, sheet=None)
    tables = [each for place in list(parts) for each in _tables(parts.pop(place), place, options)]
    if not any(map(len, tables)):
        raise TraceError(
            f"{path}: no rows of times and values were found. If the download failed or the "
            f"period was empty, get it again. The formats are {_FORMATS}."
        )
    return [table for table in tables if len(table)]


def _unpack(data: bytes, place: str, member: str | None) -> dict[str, bytes]:
    """Return an archive's contents by their place. A workbook stays whole."""
    try:
        if data.startswith(_GZIP):
            content = io.BytesIO()
            with gzip.open(io.BytesIO(data)) as stream:
                while content.write(stream.read(1 << 24)):
                    limits.require_size(place, content.tell())
            return {place: content.getvalue()}
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            limits.require_size(place, sum(each.file_size for each in archive.infolist()))
            if _WORKBOOK_PARTS.intersection(archive.namelist()):
                require_sheet_shapes(archive, place)
                return {place: data}
            names = [each for each in archive.namelist() if not re.search("/$|__MACOSX", each)]
            chosen = choose_sheets(names, member, place)
            return {f"{place}, member {name}": archive.read(name) for name in chosen}
    except _ARCHIVE_FAULTS as error:
        if isinstance(error, TraceError):
            raise
        raise TraceError(
            f"{place}: the file is damaged, locked or cut short ({error}). Get it again."
        ) from None


def _tables(data: bytes, place: str, options: TraceOptions) -> list[Table]:
    if data.startswith(_PARQUET):
        return [read_parquet(data, place)]
    if data.startswith((_ZIP, _OLD_EXCEL)):
        grids = read_workbook(data, place, options.sheet)
        return [table for grid in grids for table in find_tables(grid)]
    data, notes = decode(data, place, options.encoding)
    if not data or data.isspace():
        raise TraceError(f"{place}: the file is empty. Export or download it again.")
    if re.match(rb"\s*<(\?xml|!doctype|html)", data, re.IGNORECASE):
        raise TraceError(f"{place}: this is XML or a web page. Download the data as {_FORMATS}.")
    if _JSON.match(data):
        tables = read_json(data, place)
    else:
        grid = read_delimited(data, place)
        del data
        tables = find_tables(grid)
    return [replace(table, notes=notes + table.notes) for table in tables]
