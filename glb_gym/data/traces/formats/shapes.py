"""Files that are not one header over one row for each time, brought into that shape."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa

from glb_gym.data.traces.limits import require_shape
from glb_gym.data.traces.publishers import PROFILES
from glb_gym.data.traces.table import CellTable, whole
from glb_gym.data.traces.text import TEXT, blank, key
from glb_gym.data.traces.time.stamps import split_stamps

_LINE = rb'^ *"? *(?:%b) *"? *[,;\t]'
_COMMENT_TAG, _OTHER_TAG, _TAGGED_TABLE = (
    re.compile(pattern, re.IGNORECASE | re.MULTILINE)
    for pattern in (
        _LINE % b"C",
        _LINE % b"[CHIT]",
        rb"(?P<header>%b.*\n)(?P<types>%b.*\n)?(?=\s*%b)"
        % (_LINE % b"[HI]", _LINE % b"H", _LINE % b"D"),
    )
)
_HOUR_NAME = re.compile(
    r"(?P<word>[a-z][a-z _.]*)?(?P<label>\d\d?(?::\d\d)?)(?::00)?(?: ?- ?\d\d?(?::\d\d)?)?"
    r" ?(?:a|(?P<again>[bx*]|\(?dst\)?))?",
    re.IGNORECASE,
)
_HOUR_WORDS = {
    "": "hour",
    **dict.fromkeys(["h", "hr", "hour", "stunde", "hora"], "hour"),
    **dict.fromkeys(["he", "hourending"], "hour ending"),
    **dict.fromkeys(["hb", "hourbeginning"], "hour beginning"),
    **dict.fromkeys(["p", "sp", "hh", "period"], "period"),
}


def split_report(data: bytes) -> Iterator[tuple[bytes, int]]:
    """Yield the text of each table with a header, and how many lines stand before it.

    A publisher's table may lack a header. Market operators tag each line of a report as a
    comment (C), a header (H or I), data (D) or a trailer (T).
    """
    data = data if b"\n" in data else data.replace(b"\r", b"\n")
    head = data[:50_000].replace(b'"', b" ")
    separator = next((mark for mark in (b"\t", b";") if head[:300].count(mark) > 8), b",")
    if separator != b",":
        head = head.replace(b",", b".").replace(separator, b",")
    for profile in PROFILES:
        if profile.begins and (found := re.match(profile.begins.encode(), head)):
            header = found.expand(profile.header.encode())
            row = head[found.end() :].partition(b"\n")[0]
            others = range(header.count(b",") + 2, row.count(b",") + 2)
            header += b"".join(b",field %d" % number for number in others) + b"\n"
            skipped = found[0].count(b"\n") - header.count(b"\n")
            yield header.replace(b",", separator) + data[found.end() :], skipped
            return
    tagged = list(_TAGGED_TABLE.finditer(data)) if _COMMENT_TAG.search(head[:300]) else []
    position = skipped = 0
    for table in tagged:
        skipped += data.count(b"\n", position, table.start())
        position, end = table.start(), _OTHER_TAG.search(data, table.end())
        rows = data[table.end() : end.start() if end else None]
        yield table["header"] + b"\n" * bool(table["types"]) + rows, skipped
    if not tagged:
        yield data, 0


def hour_columns(names: list[str]) -> tuple[str, dict[str, str]] | None:
    """Find a day's hours or periods across the columns: what they are, and each one's label.

    The label of a column for the hour that the clocks repeat ends in a star.
    """
    families: dict[str, dict[str, str]] = {}
    for name in names:
        if (found := _HOUR_NAME.fullmatch(name)) and key(found["word"] or "") in _HOUR_WORDS:
            meaning = _HOUR_WORDS[key(found["word"] or "")]
            label = found["label"]
            if "-" in name:
                meaning, label = "interval start", label if ":" in label else f"{label}:00"
            families.setdefault(meaning, {})[name] = label + "*" * bool(found["again"])
    meaning, labels = max(families.items(), key=lambda item: len(item[1]), default=("", {}))
    texts = [label for label in labels.values() if "*" not in label]
    if len(texts) < 23:
        return None
    if meaning == "hour" and ":" in texts[0]:
        # Midnight ends the day if it is written 24:00, or stands beside the day's last hour.
        if re.search(r"24:00|23:\d\d 0?0:00|\b0?0:00 23:", " ".join(texts)):
            ends = {name: "24:00" for name in labels if labels[name] in ("0:00", "00:00")}
            return "interval ending", labels | ends
        return "time", labels
    return "period" if meaning == "hour" and len(texts) > 25 else meaning, labels


def stack_hours(table: CellTable) -> CellTable:
    """Turn a column for each hour into a row for each, with its number in "value"."""
    if not (found := hour_columns(list(table.columns))):
        return table
    meaning, labels = found
    others = (table.sample(name, 30) for name in table.columns if name not in labels)
    if min(labels).isdigit() and any(split_stamps(cells).milliseconds.any() for cells in others):
        return table  # the rows have times of day, so the numbers name something else
    require_shape(table.place, len(table) * len(labels), len(table.columns) - len(labels) + 2)
    row, hour = np.divmod(np.arange(len(table) * len(labels)), len(labels))
    values = pa.concat_arrays([table.cells(name) for name in labels]).take(hour * len(table) + row)
    columns = {
        f"{name} type" if key(name) == "value" else name: whole(column.take(table.rows[row]))
        for name, column in table.columns.items()
        if name not in labels
    }
    columns |= {meaning: pa.array(labels.values(), TEXT).take(hour), "value": values}
    lines = table.lines[table.rows[row]]
    # An empty cell for the repeated hour, or after the 24th, is room for the long day, and no gap.
    again = np.array(["*" in label for label in labels.values()])
    ordinary = (~again).cumsum()
    spare = blank(values) & (again | (ordinary > ordinary[-1] // 24 * 24))[hour]
    return replace(table, columns=columns, rows=np.flatnonzero(~spare), lines=lines)
