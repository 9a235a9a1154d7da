"""What a file says about its clock: in its stamps, its other columns, its header or above it."""

import re
from datetime import UTC, timedelta, tzinfo

import numpy as np
import pyarrow.compute as pc

from glb_gym.data.conversions import Floats
from glb_gym.data.traces.dates import DAY, HOUR, MINUTE, SECOND, WallTimes
from glb_gym.data.traces.job import Job
from glb_gym.data.traces.text import Integers, distinct, key, mapped, matches, quoted, words
from glb_gym.data.traces.timecolumns import TimeColumns
from glb_gym.data.traces.zones import (
    ABBREVIATIONS,
    NEVER,
    both_passes,
    parse_zone,
    set_zone,
    wall_clock,
)

_MEND = 'Set timezone="UTC", a name such as timezone="Europe/Berlin", or timezone="+05:30".'
_METAR_TIME = r"(?s).*?\b(\d{6})Z\b.*"


def row_offsets(job: Job, wall: WallTimes) -> tuple[Floats, str]:
    """Return each row's seconds ahead of UTC, NaN where it has none, and where they stand."""
    offset = wall.offset.astype(float)
    for name, rows in wall.zones.items():
        offset[rows] = _named_offset(job, name, wall, rows)
    if not np.isnan(offset).all():
        return offset, "UTC" if not np.nan_to_num(offset).any() else "offsets in the stamps"
    if (fixed := _fixed_offsets(job)) is not None:
        return fixed, "the file's fixed utc_offset_seconds"
    if (checked := _metar_offsets(job, wall.times)) is not None:
        return checked, f"{'local time' if checked.any() else 'UTC'}, by the METAR reports"
    return offset, ""


def table_zone(job: Job, columns: TimeColumns, times: Integers, row: int) -> tzinfo:
    """Return the zone of the stamps that have no offset. `row` is the first of them."""
    header = " ".join(columns.used)
    said, chosen = set(map(str.upper, words(header))), set_zone(job)
    zone = _written(header)
    if zone is UTC and chosen not in (None, UTC):
        job.note(f"The setting timezone was not needed: {quoted(header)} is in UTC.")
        return UTC
    zone = chosen or zone or _abbreviated(job, said, times, row) or _stated(job)
    if zone:
        return zone
    if job.profile.zone and (zone := parse_zone(job.profile.zone)):
        if "zone" in job.profile.assumed:
            job.assume(f"that the times are in {job.profile.zone}", "timezone")
        return zone
    example = quoted(job.table.cell(columns.date[0], row))
    raise job.table.error(f"nothing says which clock {example} is on. {_MEND}", row)


def _written(header: str) -> tzinfo | None:
    """Read a zone that a header spells out: "UTC", "GMT+5:30" or "Europe/Berlin"."""
    spelt = re.findall(r"\w+(?:/\w+)+|(?:utc|gmt|\() ?[-+] ?\d[\d:.]*", header, re.IGNORECASE)
    for text in spelt:
        if zone := parse_zone(text.replace(" ", "").lstrip("(")):
            return zone
    if re.search(r"(utc|gmt)(plus|minus|[pm]?\d)|local", key(header)):
        return None
    in_utc = {"utc", "gmt"} & set(words(header)) or re.search("^(utc|gmt)|(utc|gmt)$", key(header))
    return UTC if in_utc else None


def _abbreviated(job: Job, said: set[str], times: Integers, row: int) -> tzinfo | None:
    """Read a header's "CET/CEST" or "EPT". A lone "CET" may or may not keep summer time."""
    names = {
        name for name in said - {"Z", "UTC", "GMT"} if name in ABBREVIATIONS or wall_clock({name})
    }
    if not names or names == {"CST"}:
        return None
    wall = wall_clock(names)
    if len(names) > 1 or not names <= set(ABBREVIATIONS) or job.profile.name == "ENTSO-E":
        return wall
    (name,) = names
    fixed = parse_zone(f"{int(ABBREVIATIONS[name]):+}:{int(ABBREVIATIONS[name] % 1 * 60):02}")
    if wall and fixed and (both_passes(times, wall)[0] != both_passes(times, fixed)[0]).any():
        raise job.table.error(
            f"the header says {name}, which may or may not follow summer time. Set "
            f'timezone="{wall}" if it does, or timezone="{fixed}" if it does not.',
            row,
        )
    return fixed


def _stated(job: Job) -> tzinfo | None:
    """Read the zone from a line above the header, or from a column that names just one."""
    names = [job.table.facts.get("timezone", "")]
    for column in job.columns("timezone|tz"):
        texts = distinct(job.table.cells(column))[0]
        names += texts if len(texts) == 1 else []
    return next(filter(None, map(parse_zone, names)), None)


def _named_offset(job: Job, name: str, wall: WallTimes, rows: Integers) -> Floats | float:
    """Read a zone that stands in the stamps. The setting decides between namesakes."""
    chosen = set_zone(job)
    is_american = job.profile.name.startswith("EIA") or "CDT" in wall.zones
    if name in ABBREVIATIONS and (name != "CST" or is_american):
        return ABBREVIATIONS[name] * 3600.0
    zone = (parse_zone(name) if name != "CST" else None) or chosen
    if zone is None:
        raise job.table.error(
            f"the zone {name} is unknown or has several meanings. {_MEND}", rows[0]
        )
    first, second = both_passes(wall.times[rows], zone)
    utc = second if name.endswith("ST") else first
    if (utc == NEVER).any():
        raise job.table.error(
            f"the clocks of {zone} skipped this time. Mend it.", rows[utc.argmin()]
        )
    return (wall.times[rows] - utc) / SECOND


def _fixed_offsets(job: Job) -> Floats | None:
    """Read Open-Meteo's offset, which holds for a whole file whatever zone it names."""
    table = job.table
    by_location = {"": table.facts.get("utcoffsetseconds", "")}
    for top, names in enumerate(list(map(key, row)) for row in table.preamble):
        if "utcoffsetseconds" in names:
            for row in reversed(table.preamble[top + 1 :]):
                if re.fullmatch(r"[-+]?\d+", text := row[names.index("utcoffsetseconds")]):
                    by_location[row[names.index("locationid")] if "locationid" in names else ""] = (
                        text
                    )

    def seconds(text: str) -> float:
        number = float(text) if re.fullmatch(r"[-+]?\d+(\.0*)?", text) else np.nan
        return number if abs(number) <= timedelta(hours=14).total_seconds() else np.nan

    if own := job.columns("utcoffsetseconds"):
        offset = mapped(table.cells(own[0]), seconds, float)
    elif len(by_location) > 1 and (ids := job.columns("locationid")):
        offset = mapped(table.cells(ids[0]), lambda id: seconds(by_location.get(id, "")), float)
    else:
        offset = np.full(len(table), seconds(by_location[""]))
    return None if np.isnan(offset).any() else offset


def _metar_offsets(job: Job, times: Integers) -> Floats | None:
    """Compare each stamp with the day and UTC time inside its weather report."""
    if not (columns := job.columns("metar")):
        return None
    reports = pc.utf8_slice_codeunits(job.table.cells(columns[0]), 0, 30)
    timed = np.flatnonzero(matches(reports, _METAR_TIME))
    texts = pc.replace_substring_regex(reports.take(timed), f"(?i)^{_METAR_TIME}$", r"\1")
    day, time = np.divmod(texts.cast("int64").to_numpy(), 10_000)
    offset = np.full(len(times), np.nan)
    for shift in (-1, 0, 1):
        date = (times[timed] // DAY + shift).astype("datetime64[D]")
        fits = (date - date.astype("datetime64[M]")).astype(int) + 1 == day
        utc = date.astype(np.int64) * DAY + time // 100 * HOUR + time % 100 * MINUTE
        ahead = times[timed] - utc
        fits &= (ahead % (15 * MINUTE) == 0) & (np.abs(ahead) <= 14 * HOUR)
        offset[timed[fits]] = ahead[fits] / SECOND
    known = np.flatnonzero(~np.isnan(offset))
    if not len(known):
        return None
    # A report with a mistyped time takes the offset of the reports around it.
    padded = np.pad(offset[known], 2, mode="reflect")
    steady = np.median(np.lib.stride_tricks.sliding_window_view(padded, 5), axis=1)
    return steady[np.maximum(np.searchsorted(known, np.arange(len(times)), "right") - 1, 0)]
