"""From wall-clock stamps to the UTC start of each row's interval."""

from dataclasses import dataclass, replace
from datetime import tzinfo
from functools import partial

import numpy as np

from glb_gym.data.traces.job import ReadJob
from glb_gym.data.traces.names import has_word
from glb_gym.data.traces.text import Integers, Mask, key, listed, mapped, matches
from glb_gym.data.traces.time.hourly import durations, sorted_distinct, usual_step
from glb_gym.data.traces.time.offsets import row_offsets, table_zone
from glb_gym.data.traces.time.stamps import DAY, HOUR, MINUTE, SECOND, WallTimes, spell
from glb_gym.data.traces.time.wall import TimeColumns, has_ranges
from glb_gym.data.traces.time.zones import NEVER, both_passes, second_passes
from glb_gym.data.traces.values.columns import RowValues

_FLAGS = dict.fromkeys(["y", "yes", "true", "wahr", "t", "1"], 1) | dict.fromkeys(
    ["n", "no", "false", "falsch", "f", "0", ""], 0
)


@dataclass(frozen=True)
class Timing:
    """When a table's rows are.

    Attributes:
        starts: Each row's start in UTC, or `NEVER` for a time that the clocks skipped.
        clock: The columns, the zone and what a stamp marks, in words.
        are_ends: Whether `starts` holds ends instead, since one stamp alone tells no length.
    """

    starts: Integers
    clock: str
    are_ends: bool


def to_utc(job: ReadJob, columns: TimeColumns, wall: WallTimes, signal: RowValues) -> Timing:
    """Find the start of each row's interval in UTC."""
    ending = _is_ending(job, columns, wall, signal)
    times = wall.times if signal.instants else _rounded(wall.times, ending)
    offset, zone_name = row_offsets(job, wall)
    local = np.isnan(offset)
    utc = times - (np.nan_to_num(offset) * SECOND).astype(np.int64)
    length = np.full(len(utc), 15 * MINUTE if columns.interval else HOUR) * ending
    are_ends = ending and not columns.hour and not np.ptp(utc)
    if ending and not columns.interval:
        length = lengths_before(times if local.any() else utc) * (not are_ends)
    starts = utc - length
    if local.any():
        zone = table_zone(job, columns, wall, local)
        zone_name = str(zone)
        first, second = _passes(job, replace(wall, times=times), length, zone, signal)
        repeated = local & (first != second)
        if repeated.any():
            later = _flags(job, columns, repeated)
            if later is None:
                later = second_passes(job, times, repeated, signal.fuels)
            first = np.where(later, second, first)
        starts = np.where(local, first, starts)
    elif job.options.timezone and job.options.start is None:
        job.note(f"The setting timezone was not needed: the clock is {zone_name}.")
    marks = "an instant" if signal.instants else "the start of an interval"
    marks = "the end of an interval" if ending else marks
    return Timing(starts, f"{listed(columns.used)}: {zone_name}; a stamp marks {marks}", are_ends)


def _is_ending(job: ReadJob, columns: TimeColumns, wall: WallTimes, signal: RowValues) -> bool:
    if columns.period or signal.cumulative:
        return False
    if has_ranges(job, columns):
        if job.options.stamp == "ending":
            job.note("The setting stamp was not needed: the times are ranges.")
        return False
    usual = job.profile.stamp
    if usual == "ending under an hour":
        usual = "ending" if (wall.times % HOUR).any() else None
    in_header = None if signal.instants and not columns.hour else columns.stamp
    if job.options.hold and not (wall.times % DAY).any() and len(columns.used) == 1:
        # That a publisher's hours are named by their ends says nothing about its days.
        usual, in_header = None, None if has_word(columns.date[0], "hour|he") else in_header
    said = job.options.stamp or in_header or usual or ("ending" if signal.looks_back else None)
    if said or (signal.instants and not columns.hour):
        return said == "ending"
    from_one = wall.hours is not None and wall.hours.min() > 0
    if from_one and len(wall.late):
        job.note("The hours are numbered from 1 to 24, so hour 1 was read as 00:00 to 01:00.")
        return True
    if len(wall.late) or from_one:
        raise job.table.error(
            "the stamps may mark the end of each interval, and the header does not say. Set "
            'stamp="ending" or stamp="beginning".',
            next(iter(wall.late), None),
        )
    times = sorted_distinct(wall.times)
    step = usual_step(times)
    whole = HOUR if step < HOUR else DAY
    if len(times) > 1 and step <= HOUR and times[0] % whole == step and times[-1] % whole == 0:
        job.assume(
            f"a stamp begins its interval, though the stamps run from {spell(times[0])} to "
            f"{spell(times[-1])}, as ends would",
            'Set stamp="ending" if they are, or else stamp="beginning".',
        )
    return False


def _rounded(times: Integers, ending: bool) -> Integers:
    """Undo a spreadsheet's drift to 12:59:59.999, and read an end of 12:59:59 as 13:00."""
    minutes = (times + MINUTE // 2) // MINUTE * MINUTE
    if np.abs(times - minutes).max() <= SECOND:
        times = minutes
    return times + MINUTE if ending and (times % (5 * MINUTE) == 4 * MINUTE).all() else times


def lengths_before(ends: Integers) -> Integers:
    """Return the length of the interval that each time ends."""
    backwards = sorted_distinct(-ends)
    return durations(backwards)[np.searchsorted(backwards, -ends)]


def _passes(
    job: ReadJob, wall: WallTimes, length: Integers, zone: tzinfo, signal: RowValues
) -> tuple[Integers, Integers]:
    """Return each row's start in UTC, if it is the first and if it is the second pass.

    Publishers label the ends of intervals in three ways, which differ only on the days when the
    clocks change: as the start plus the length (ERCOT), as the clock showed at the end, or by
    counting hours from midnight to 23 or 25. For each of the year's two changes, the way that
    leaves no row out of place is taken.
    """
    times, hours = wall.times, wall.hours

    def moved(utc: Integers, by: Integers) -> Integers:
        return np.where(utc == NEVER, NEVER, utc + by)

    def counted(midnights: Integers) -> tuple[Integers, Integers]:
        utc = moved(both_passes(midnights, zone)[0], times - length - midnights)
        return utc, utc

    if wall.midnights is not None:
        return counted(wall.midnights)
    if zone.utcoffset(None) is not None:
        return both_passes(times - length, zone)
    first, second = both_passes(times, zone)
    if not length.any():
        if (is_counted := _counted_days(job, wall, (first, second), signal)).any():
            job.note("On a day of 23 or 25 hours, the times were counted from midnight.")
            first, second = np.where(is_counted, counted(wall.days)[0], [first, second])
        return first, second
    ways = [both_passes(times - length, zone), (moved(first, -length), moved(second, -length))]
    is_padded = job.options.padded
    if hours is not None and not is_padded:
        ways.append(counted((times - hours * HOUR + HOUR - 1) // DAY * DAY))
        if hours.max() > 24:
            return ways[-1]
    series = 1 if signal.fuels is None else int(signal.fuels.max()) + 1

    def faults(way: tuple[Integers, Integers], rows: Mask) -> tuple[int, bool]:
        single = way[0][rows & (way[0] == way[1])]
        clashes = len(single) - series * len(sorted_distinct(single))
        skipped = int((way[0][rows] == NEVER).sum())
        # The filler of a padded day is the hour whose end the clocks never showed.
        return skipped + max(clashes, 0), is_padded and skipped > 0 and way is ways[0]

    early = times.astype("datetime64[ms]").astype("datetime64[M]").astype(int) % 12 < 6
    spring, autumn = (min(ways, key=partial(faults, rows=rows)) for rows in (early, ~early))
    return np.where(early, spring[0], autumn[0]), np.where(early, spring[1], autumn[1])


def _counted_days(
    job: ReadJob, wall: WallTimes, passes: tuple[Integers, Integers], signal: RowValues
) -> Mask:
    """Tell which starts are of a day that counts its 23 or 25 hours, and ignores the clock.

    The long day then has a start at 24:00. The short one has the skipped hour, and not 23:00.
    """
    first, second = passes
    if not (len(wall.late) or (first == NEVER).any()):
        return np.zeros(len(first), bool)
    days, has_value = wall.days, ~np.isnan(signal.values)
    hour = (wall.times - days) // HOUR

    def on_days_with(rows: Mask) -> Mask:
        return np.isin(days, days[rows])

    is_long = on_days_with(first != second) & on_days_with(hour == 24)
    is_long &= is_long[wall.late].all()  # Or else 24:00 is how the file writes any midnight.
    is_short = on_days_with((first == NEVER) & has_value) & on_days_with(hour == 22)
    is_short &= ~on_days_with((hour > 22) & has_value)
    return is_long if job.options.padded else is_long | is_short


def _flags(job: ReadJob, columns: TimeColumns, repeated: Mask) -> Mask | None:
    """Read the mark of the repeated hour's second pass: a flag, or an X or star behind its time."""
    cells = job.table.cells(columns.hour or columns.time or columns.date[0])
    if (marked := matches(cells, r".*\d[x*]") & repeated).any():
        return marked
    for name in job.role("repeated_hour"):
        flags = mapped(job.table.cells(name), lambda cell: _FLAGS.get(key(cell), -1), int)
        job.table.refuse_cells(name, flags < 0, "must be Y or N.")
        if 0 < flags.mean() < 0.5 or job.given("repeated_hour"):
            return flags == 1
    return None
