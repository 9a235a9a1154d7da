"""Time zones by name, and wall-clock times through both daylight-saving changes."""

import re
from datetime import UTC, timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from glb_gym.data.traces.job import ReadJob
from glb_gym.data.traces.text import Integers, Mask
from glb_gym.data.traces.time.stamps import DAY, HOUR, MINUTE, spell

NEVER = np.iinfo(np.int64).min
"""Stands for a wall-clock time that the change to summer time skips."""

_LARGEST_OFFSET = timedelta(hours=14)
ABBREVIATIONS = {
    **{"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1},
    **{"MESZ": 2, "EET": 2, "EEST": 3, "EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7},
    **{"MDT": -6, "PST": -8, "PDT": -7, "AKST": -9, "AKDT": -8, "HST": -10, "JST": 9, "KST": 9},
    **{"SGT": 8, "HKT": 8, "AEST": 10, "AEDT": 11, "ACST": 9.5, "ACDT": 10.5, "AWST": 8},
    **{"NZST": 12, "NZDT": 13, "BRT": -3},
}
"""Hours ahead of UTC."""

WALL_CLOCKS = {
    "Europe/Brussels": "CET|CEST|MEZ|MESZ",
    "Europe/Helsinki": "EET|EEST",
    "Europe/Lisbon": "WET|WEST",
    "Europe/London": "BST",
    "America/New_York": "ET|EPT|EASTERN|EST|EDT",
    "America/Chicago": "CT|CPT|CENTRAL|CST|CDT",
    "America/Denver": "MT|MPT|MOUNTAIN|MST|MDT",
    "America/Los_Angeles": "PT|PPT|PACIFIC|PST|PDT",
    "Australia/Sydney": "AEST|AEDT",
    "Pacific/Auckland": "NZST|NZDT",
}
"""The clocks with summer time that people mean by these names."""


def parse_zone(name: str) -> tzinfo | None:
    """Return the zone that a name or an offset stands for, in any letter case."""
    name = name.strip().upper()
    if name in ("UTC", "GMT", "Z", "ETC/UTC"):
        return UTC
    if re.fullmatch(r"[-+]?(1[0-4]|\d)(\.(0|5|25|75)0*)?", name):  # hours, as in weather files
        return timezone(timedelta(hours=float(name)))
    if found := re.fullmatch(r"(?:UTC|GMT)? ?([-+])(\d\d?)(?::?(\d\d))?", name):
        size = timedelta(hours=int(found[2]), minutes=int(found[3] or 0))
        return timezone(size if found[1] == "+" else -size) if size <= _LARGEST_OFFSET else None
    if known := _zone_names().get(name):
        return ZoneInfo(known)
    parts = set(name.split("/"))
    if len(parts) > 1 or name not in ABBREVIATIONS:
        return wall_clock(parts)
    return timezone(timedelta(hours=ABBREVIATIONS[name]))


def wall_clock(names: set[str]) -> tzinfo | None:
    """Return the zone with summer time that goes by all of these names."""
    zones = [zone for zone, known in WALL_CLOCKS.items() if names <= set(known.split("|"))]
    return ZoneInfo(zones[0]) if zones else None


def set_zone(job: ReadJob) -> tzinfo | None:
    """Return the zone of the setting `timezone`."""
    name = job.options.timezone
    zone = None if name is None else parse_zone(name)
    if name is not None and zone is None:
        raise job.table.error(
            f'timezone={name!r} is not known. Give a name such as "Europe/Berlin" or '
            '"America/Chicago", "UTC", or a fixed offset such as "+05:30".'
        )
    return zone


def both_passes(wall: Integers, zone: tzinfo) -> tuple[Integers, Integers]:
    """Return UTC for the first and the second time that the clock showed each wall time."""
    if (fixed := zone.utcoffset(None)) is not None:
        utc = wall - fixed // timedelta(milliseconds=1)
        return utc, utc
    index = pd.DatetimeIndex(wall.astype("datetime64[ms]"))
    summer_time, winter_time = (
        index.tz_localize(zone, ambiguous=np.full(len(wall), summer), nonexistent="NaT")
        .to_numpy("datetime64[ms]")
        .view(np.int64)
        for summer in (True, False)
    )
    return np.minimum(summer_time, winter_time), np.maximum(summer_time, winter_time)


def second_passes(job: ReadJob, wall: Integers, repeated: Mask, groups: Integers | None) -> Mask:
    """Tell from the order of the rows which of the `repeated` times are the second pass.

    `groups` numbers the series in a table that has several rows for each time.
    """
    second = np.zeros(len(wall), bool)
    groups = np.zeros(len(wall), int) if groups is None else groups
    for group in np.unique(groups[repeated]):
        members = np.flatnonzero(groups == group)
        times = wall[members]
        doubtful = np.flatnonzero(repeated[members])
        nights = (times[doubtful] + 6 * HOUR) // DAY
        for night in np.unique(nights):
            run = doubtful[nights == night]
            second[members[run]] = _second_pass(job, times, run, int(members[run[0]]))
    return second


def _second_pass(job: ReadJob, times: Integers, run: Integers, row: int) -> Mask:
    """Split one night's repeated hour. `run` holds its positions in `times`."""
    occurrence = pd.Series(times[run]).groupby(times[run]).cumcount().to_numpy()
    steps = np.diff(times[max(run[0] - 12, 0) : run[-1] + 13])
    steps = np.sign(steps[steps != 0])
    direction = -1 if steps.sum() < 0 else 1
    jumps = np.diff(times[run]) * direction
    is_set_back = jumps <= -30 * MINUTE
    is_paired = 2 * (occurrence % 2).sum() == len(run)
    if not is_paired and not is_set_back.any():
        if times[run].min() == times.min() and times[run].max() < times.max():
            return np.ones(len(run), bool)  # The file begins after the first pass.
        job.note(
            f"The clocks showed {spell(times[run[0]])} twice, but the file has it once. It was "
            "read as the first pass."
        )
        return np.zeros(len(run), bool)
    if (steps == -direction).sum() > max(1, len(steps) // 5):
        raise job.table.error(
            f"the clocks showed {spell(times[run[0]])} twice, and the rows are out of order, so "
            "the two passes cannot be told apart. Sort the rows as they happened, or set "
            "time_column to a column in UTC.",
            row,
        )
    is_after_jump = np.arange(len(run)) > jumps.argmin()
    later = is_after_jump if is_set_back.sum() == 1 else occurrence % 2 == 1
    return later if direction > 0 else ~later


@cache
def _zone_names() -> dict[str, str]:
    return {name.upper(): name for name in available_timezones()}
