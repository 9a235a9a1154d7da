"""Files that are not one header over one row for each time, brought into that shape."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa

from glb_gym.data.traces.limits import require_shape
from glb_gym.data.traces.publishers import PROFILES
from glb_gym.data.traces.table import Table, whole
from glb_gym.data.traces.text import TEXT, blank, key
from glb_gym.data.traces.time.stamps import split_stamps

_COMMENT_TAG = re.compile(rb'"?C"?[,;\t]', re.IGNORECASE)
_TAGGED_TABLE = re.compile(
    rb'^(?P<header>"?[HI]"?[,;\t].*\n)(?P<types>"?H"?[,;\t].*\n)?(?=\s*"?D"?[,;\t])',
    re.IGNORECASE | re.MULTILINE,
)
_OTHER_TAG = re.compile(rb'^"?[CHIT]"?[,;\t]', re.IGNORECASE | re.MULTILINE)
_HOUR_NAME = re.compile(
    r"(?P<word>[a-z][a-z _.]*)?(?P<label>\d\d?(?::\d\d)?)(?::00)?(?: ?- ?\d\d?(?::\d\d)?)?",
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
    for profile in PROFILES:
        if profile.begins and (found := re.match(profile.begins.encode(), data)):
            header = found.expand(profile.header.encode())
            row = data[found.end() : found.end() + 2000].partition(b"\n")[0]
            others = range(header.count(b",") + 2, row.count(b",") + 2)
            header += b"".join(b",field %d" % number for number in others) + b"\n"
            yield header + data[found.end() :], found[0].count(b"\n") - header.count(b"\n")
            return
    tagged = list(_TAGGED_TABLE.finditer(data)) if _COMMENT_TAG.match(data) else []
    position = skipped = 0
    for table in tagged:
        skipped += data.count(b"\n", position, table.start())
        position, end = table.start(), _OTHER_TAG.search(data, table.end())
        rows = data[table.end() : end.start() if end else None]
        yield table["header"] + b"\n" * bool(table["types"]) + rows, skipped
    if not tagged:
        yield data, 0


def hour_columns(names: list[str]) -> tuple[str, dict[str, str]] | None:
    """Find a day's hours or periods across the columns: what they are, and each one's label."""
    families: dict[str, dict[str, str]] = {}
    for name in names:
        if (found := _HOUR_NAME.fullmatch(name)) and key(found["word"] or "") in _HOUR_WORDS:
            meaning = _HOUR_WORDS[key(found["word"] or "")]
            label = found["label"]
            if "-" in name:
                meaning, label = "interval start", label if ":" in label else f"{label}:00"
            families.setdefault(meaning, {})[name] = label
    meaning, labels = max(families.items(), key=lambda each: len(each[1]), default=("", {}))
    if len(labels) < 23:
        return None
    *_, last = labels
    if meaning == "hour" and labels[last] in ("0:00", "00:00", "24:00"):
        return "interval ending", labels | {last: "24:00"}
    if meaning == "hour" and ":" in labels[last]:
        return "time", labels
    return "period" if meaning == "hour" and len(labels) > 25 else meaning, labels


def stack_hours(table: Table) -> Table:
    """Turn a column for each hour into a row for each, with its number in "value"."""
    if not (found := hour_columns(list(table.columns))):
        return table
    meaning, labels = found
    others = (table.sample(name, 30) for name in table.columns if name not in labels)
    if min(labels).isdigit() and any(split_stamps(each).milliseconds.any() for each in others):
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
    # An empty cell after the day's 24th hour is room for the long day, and no gap.
    spare = blank(values) & (hour >= len(labels) // 24 * 24)
    return replace(table, columns=columns, rows=np.flatnonzero(~spare), lines=lines)
