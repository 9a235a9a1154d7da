"""From a path to its tables. The format is told by the content, never by the name."""

import gzip
import io
import re
import zipfile
import zlib
from dataclasses import replace
from pathlib import Path

import pandas as pd

from glb_gym.data.decoding import to_utf8
from glb_gym.data.traces import limits
from glb_gym.data.traces.formats.delimited import read_delimited
from glb_gym.data.traces.formats.frames import read_frame, read_parquet
from glb_gym.data.traces.formats.layout import find_tables
from glb_gym.data.traces.formats.markup import read_xml
from glb_gym.data.traces.formats.records import read_json
from glb_gym.data.traces.formats.shapes import split_report, stack_hours
from glb_gym.data.traces.formats.workbooks import choose_sheets, read_workbook, require_sheet_shapes
from glb_gym.data.traces.options import TraceOptions
from glb_gym.data.traces.publishers import code_page_of
from glb_gym.data.traces.table import CellTable
from glb_gym.errors import TraceError
from glb_gym.outputs import note_input

_ZIP, _GZIP, _PARQUET, _OLD_EXCEL = b"PK\x03\x04", b"\x1f\x8b", b"PAR1", b"\xd0\xcf\x11\xe0"
_WORKBOOK_PARTS = {"[Content_Types].xml", "content.xml"}
_ARCHIVE_FAULTS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)
_JSON = re.compile(rb"\s*(```.*\s*|//.*\s*)?(\{|\[\s*[\[{\]])")
_WEB_PAGE = re.compile(rb"\s*(<\?xml.*?>\s*)?<(!doctype html|html)", re.IGNORECASE)
_XML = re.compile(rb"\s*<([?!]|[\w:.-]+(\s[^>]*)?>\s*<)")
_FORMATS = "CSV, TSV, xlsx, Parquet, JSON, XML or EPW"

Source = Path | pd.Series | pd.DataFrame


def name_of(source: Source) -> str:
    """Name a file or a pandas object for a message."""
    return str(source) if isinstance(source, Path) else f"the {type(source).__name__}"


def read_tables(source: Source, options: TraceOptions) -> list[CellTable]:
    """Return every table that has rows."""
    place = name_of(source)
    tables = _read(source, options) if isinstance(source, Path) else [read_frame(source, place)]
    if not any(map(len, tables)):
        raise TraceError(
            f"{place}: no rows of times and values were found. If the download failed or the "
            f"period was empty, get it again. The formats are {_FORMATS}."
        )
    return [stack_hours(table) for table in tables if len(table)]


def _read(path: Path, options: TraceOptions) -> list[CellTable]:
    try:
        limits.require_size(str(path), path.stat().st_size)
        data = path.read_bytes()
        note_input(path)
    except TraceError:
        raise
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise TraceError(f"{path}: the file cannot be opened ({reason}). Check the path.") from None
    parts = _unpack(data, str(path), options.sheet)
    del data
    if "" in parts:
        return _tables(parts.pop(""), str(path), options)
    return [
        replace(table, part=name)
        for name in list(parts)
        for table in _tables(
            parts.pop(name), f"{path}, member {name}", replace(options, sheet=None)
        )
    ]


def _unpack(data: bytes, place: str, member: str | None) -> dict[str, bytes]:
    """Return an archive's members by name. Any other file stays whole, and has no name."""
    if not data.startswith((_ZIP, _GZIP)):
        return {"": data}
    try:
        if data.startswith(_GZIP):
            content = io.BytesIO()
            with gzip.open(io.BytesIO(data)) as stream:
                while content.write(stream.read(1 << 24)):
                    limits.require_size(place, content.tell())
            return {"": content.getvalue()}
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            limits.require_size(place, sum(info.file_size for info in archive.infolist()))
            if _WORKBOOK_PARTS.intersection(archive.namelist()):
                require_sheet_shapes(archive, place)
                return {"": data}
            names = [name for name in archive.namelist() if not re.search("/$|__MACOSX", name)]
            chosen = choose_sheets(names, member, place)
            return {name: archive.read(name) for name in chosen}
    except TraceError:
        raise
    except _ARCHIVE_FAULTS as error:
        raise TraceError(
            f"{place}: the file is damaged, locked or cut short ({error}). Get it again."
        ) from None


def _tables(data: bytes, place: str, options: TraceOptions) -> list[CellTable]:
    if data.startswith(_PARQUET):
        return [read_parquet(data, place)]
    if data.startswith((_ZIP, _OLD_EXCEL)):
        sheets = read_workbook(data, place, options.sheet)
        return [replace(table, part=name) for name, grid in sheets for table in find_tables(grid)]
    try:
        data, note = to_utf8(data, options.encoding or code_page_of(data))
    except (UnicodeError, LookupError) as error:
        raise TraceError(
            f"{place}: the text cannot be decoded ({error}). If the file was cut short, get it "
            'again; otherwise set another encoding, such as encoding="cp1252".'
        ) from None
    notes = (f"{note} If names look wrong, set encoding.",) if note else ()
    if not data or data.isspace():
        raise TraceError(f"{place}: the file is empty. Export or download it again.")
    if _WEB_PAGE.match(data):
        raise TraceError(
            f"{place}: this is a web page. Download the data as {_FORMATS} or, if a spreadsheet "
            "opens it as a table, save it as CSV."
        )
    if _XML.match(data):
        tables = read_xml(data, place)
    elif _JSON.match(data):
        tables = read_json(data, place)
    else:
        is_live = options.before is not None
        grids = [read_delimited(text, place, skip, is_live) for text, skip in split_report(data)]
        del data
        tables = [table for grid in grids for table in find_tables(grid)]
    return [replace(table, notes=notes + table.notes) for table in tables]
