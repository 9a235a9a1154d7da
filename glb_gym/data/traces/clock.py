"""From wall-clock stamps to the UTC start of each row's interval."""

from datetime import tzinfo

import numpy as np

from glb_gym.data.traces.dates import DAY, HOUR, MINUTE, SECOND, WallTimes
from glb_gym.data.traces.job import Job
from glb_gym.data.traces.offsets import row_offsets, table_zone
from glb_gym.data.traces.steps import durations, sorted_distinct
from glb_gym.data.traces.text import Integers, Mask, key, listed, mapped, quoted
from glb_gym.data.traces.timecolumns import TimeColumns
from glb_gym.data.traces.zones import NEVER, both_passes, second_passes

_FLAGS = dict.fromkeys(["y", "yes", "true", "wahr", "t", "1"], 1) | dict.fromkeys(
    ["n", "no", "false", "falsch", "f", "0", ""], 0
)


def to_utc(
    job: Job, columns: TimeColumns, wall: WallTimes, instants: bool, groups: Integers | None
) -> tuple[Integers, str]:
    """Return each row's start in UTC, `NEVER` for a skipped time, and the clock in words.

    `instants` says that rows are events or observations, which have no length. `groups` numbers
    the series in a table that has several rows for each time.
    """
    ending = _is_ending(job, columns, wall, instants)
    times = wall.times if instants else _rounded(wall.times, ending)
    offset, zone_name = row_offsets(job, wall)
    local = np.isnan(offset)
    utc = times - (np.nan_to_num(offset) * SECOND).astype(np.int64)
    length = np.full(len(utc), 15 * MINUTE if columns.interval else HOUR) * ending
    if ending and not columns.interval:
        length = _lengths(times if local.any() else utc)
    starts = utc - length
    if local.any():
        zone = table_zone(job, columns, times[local], int(local.argmax()))
        zone_name = str(zone)
        first, second = _passes(times, length, zone, groups, wall.hours)
        repeated = local & (first != second)
        if repeated.any():
            later = _flags(job)
            if later is None:
                later = second_passes(job, times, repeated, groups)
            first = np.where(later, second, first)
        starts = np.where(local, first, starts)
    elif job.options.timezone and job.options.start is None:
        job.note(f"The setting timezone was not needed: the clock is {zone_name}.")
    marks = (
        "the end of an interval"
        if ending
        else "an instant"
        if instants
        else "the start of an interval"
    )
    return starts, f"{listed(columns.used)}: {zone_name}; a stamp marks {marks}"


def _is_ending(job: Job, columns: TimeColumns, wall: WallTimes, instants: bool) -> bool:
    said = job.options.stamp or job.profile.stamp or (None if instants else columns.stamp)
    if said or (instants and not columns.hour):
        return said == "ending"
    from_one = wall.hours is not None and wall.hours.min() > 0
    if from_one and wall.midnight_row is not None:
        job.note("The hours are numbered from 1 to 24, so hour 1 was read as 00:00 to 01:00.")
        return True
    if wall.midnight_row is not None or from_one:
        raise job.table.error(
            "the stamps may mark the end of each interval, and the header does not say. Set "
            'stamp="ending" or stamp="beginning".',
            wall.midnight_row,
        )
    return False


def _rounded(times: Integers, ending: bool) -> Integers:
    """Undo a spreadsheet's drift to 12:59:59.999, and read an end of 12:59:59 as 13:00."""
    minutes = (times + MINUTE // 2) // MINUTE * MINUTE
    if np.abs(times - minutes).max() <= SECOND:
        times = minutes
    return times + MINUTE if ending and (times % (5 * MINUTE) == 4 * MINUTE).all() else times


def _lengths(ends: Integers) -> Integers:
    """Return the length of the interval that each time ends."""
    backwards = sorted_distinct(-ends)
    return durations(backwards)[np.searchsorted(backwards, -ends)]


def _passes(
    times: Integers, length: Integers, zone: tzinfo, groups: Integers | None, hours: Integers | None
) -> tuple[Integers, Integers]:
    """Return each row's start in UTC, if it is the first and if it is the second pass.

    Publishers label the ends of intervals in three ways, which differ only on the days when the
    clocks change: as the start plus the length (ERCOT), as the clock showed at the end, or by
    counting hours from midnight to 23 or 25. The way that leaves no row out of place is taken.
    """
    if not length.any() or zone.utcoffset(None) is not None:
        return both_passes(times - length, zone)

    def moved(utc: Integers, by: Integers) -> Integers:
        return np.where(utc == NEVER, NEVER, utc + by)

    first, second = both_passes(times, zone)
    ways = [both_passes(times - length, zone), (moved(first, -length), moved(second, -length))]
    if hours is not None:
        midnight = (times - hours * HOUR + HOUR - 1) // DAY * DAY
        counted = moved(both_passes(midnight, zone)[0], times - length - midnight)
        if hours.max() > 24:
            return counted, counted
        ways.append((counted, counted))
    series = 1 if groups is None else int(groups.max()) + 1

    def faults(way: tuple[Integers, Integers]) -> int:
        single = way[0][way[0] == way[1]]
        clashes = len(single) - series * len(sorted_distinct(single))
        return int((way[0] == NEVER).sum()) + max(clashes, 0)

    return min(ways, key=faults)


def _flags(job: Job) -> Mask | None:
    """Read ERCOT's flag for the second pass of the repeated hour."""
    for name in job.columns("repeatedhour(flag)?|dstflag"):
        flags = mapped(job.table.cells(name), lambda cell: _FLAGS.get(key(cell), -1), int)
        if (flags < 0).any():
            row = int(flags.argmin())
            cell = quoted(job.table.cell(name, row))
            raise job.table.error(f"{cell} in column {quoted(name)} must be Y or N.", row)
        if 0 < flags.mean() < 0.5 or job.profile.name == "ERCOT":
            return flags == 1
    return None
