"""Finding a table's times, which may be spread over columns of dates, hours and intervals."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from glb_gym.data.traces.job import ReadJob
from glb_gym.data.traces.names import has_word
from glb_gym.data.traces.text import TEXT, Integers, listed, matches, quoted, words
from glb_gym.data.traces.time.serials import read_serials
from glb_gym.data.traces.time.stamps import (
    DAY,
    HOUR,
    MINUTE,
    TIME_NAME,
    WallTimes,
    days_since_1970,
    is_stamp,
    read_dates,
    split_stamps,
)
from glb_gym.data.traces.values.numerals import is_numeric, read_numbers

_ENDING = {"end", "ending", "ende", "ended", "bis", "to", "until", "he", "stop", "finish"}
_BEGINNING = {"start", "starting", "beginning", "begin", "anfang", "von", "from", "hb"}
_BOOKKEEPING = re.compile("creat|updat|publish|modif|export|retriev|fetch|issue")
_COUNTER = (
    r"(date|time|datum|unix|epoch|mtu|period|valid|hour|minute|second|interval(start|end)"
    r"|deliverydate|elapsed|arriv).*|.*(timestamp|datetime|pointtime)|ts|t|step|utc"
)
_TIME_OF_DAY = (
    r"\d\d?:\d\d(:\d\d(\.\d+)?)?( ?[ap]\.?m\.?)?( ?- ?\d\d?:\d\d.*| ?[a-z]+|[-+][\d:]+|\*)?"
    r"|[0-2]\d ?- ?[0-2]\d"
)
_RANGE = (
    r"\d\d ?- ?\d\d|(.*[./]\d{4} )?\d\d?:\d\d ?- ?\d\d?:\d\d"
    r"|.*\d:\d\d.*( - | to | bis |/).*\d:\d\d.*"
)
_PARTS = ("year", "month", "day")
_PERIOD_MINUTES = {24: 60, 48: 30, 96: 15, 288: 5}


@dataclass(frozen=True)
class TimeColumns:
    """The columns that give each row's time.

    Attributes:
        date: One column of stamps or dates, or three of year, month and day.
        time: A column of times of day, such as 13:00.
        hour: A column of hours' numbers.
        interval: A column that numbers the quarters of an hour from 1.
        minute: A column of minutes.
        period: A column that numbers the periods of a day.
        others: More columns of times, which hold no values.
    """

    date: tuple[str, ...]
    time: str | None = None
    hour: str | None = None
    interval: str | None = None
    minute: str | None = None
    period: str | None = None
    others: tuple[str, ...] = ()

    @property
    def used(self) -> list[str]:
        """The columns that are read."""
        within_day = [self.time, self.hour, self.interval, self.minute, self.period]
        return [*self.date, *filter(None, within_day)]

    @property
    def stamp(self) -> str | None:
        """What the headers say that a stamp marks."""
        return _marks(self.time or self.hour or self.date[0])


def find_time_columns(job: ReadJob) -> TimeColumns:
    """Choose the columns by their contents and names, preferring UTC and interval starts."""
    table = job.table
    samples = {name: table.sample(name, 30).to_pylist() for name in table.columns}
    stamped = [
        name for name, cells in samples.items() if 2 * sum(map(is_stamp, cells)) > len(cells)
    ]
    counters = [name for name in job.columns(_COUNTER) if is_numeric(table, name)]
    parts = [name for part in _PARTS for name in job.role(part)[:1]]
    given = [name for name in job.given("time") if not _mostly(job, name, _TIME_OF_DAY)]
    if job.options.time_column:
        date = [job.named(job.options.time_column, "time_column")]
    elif given:
        date = [_best(job, given)]
    elif stamped:
        date = [_best(job, stamped)]
    elif len(parts) == len(_PARTS):
        date = parts
    elif counters:
        date = [_best(job, counters)]
    else:
        raise table.absent(_why_no_times(samples))
    rest = [name for name in table.columns if name not in date]
    times = [name for name in rest if _mostly(job, name, _TIME_OF_DAY)]
    hours, periods = (
        [name for name in job.role(role) if name in rest and is_numeric(table, name)]
        for role in ("hour", "period")
    )
    others = (*stamped, *times, *hours, *periods, *parts, *job.role("timezone"))
    columns = TimeColumns(tuple(date), others=others)
    if len(date) == 1 and not _is_bare_date(job, date[0]):
        return columns
    interval = next(iter(job.columns("deliveryinterval")), None)
    if times and not (job.given("hour") or job.given("period")):
        time = min(times, key=lambda name: _marks(name) == "ending")
        return replace(columns, time=time, interval=interval)
    if hours and not job.given("period"):
        minute = next(iter(job.role("minute")), None)
        return replace(columns, hour=hours[0], interval=interval, minute=minute)
    periods = [name for name in periods if len(table.sample(name).unique()) > 1 or len(table) < 3]
    return replace(columns, period=next(iter(periods), None))


def has_ranges(job: ReadJob, columns: TimeColumns) -> bool:
    """Tell whether the times are written as ranges, of which the starts are read."""
    return _mostly(job, columns.time or columns.date[0], _RANGE)


def _why_no_times(samples: dict[str, list[str]]) -> str:
    for name, cells in samples.items():
        if cells and all(is_stamp(re.sub(r"[^\d]+$", "", c)) and ":" not in c for c in cells):
            return (
                f"the rows are daily, not hourly: {quoted(name)} has dates such as "
                f"{quoted(cells[0])}, with no time of day. Get hourly data."
            )
    return (
        f"no column of times was found among {listed(samples)}. Write the times like "
        '2024-01-31 13:00, or set time_column="...".'
    )


def read_wall_times(job: ReadJob, columns: TimeColumns) -> WallTimes:
    """Read each row's time as the file writes it. Hour number n is read as n:00."""
    table, first = job.table, columns.date[0]
    if len(columns.date) > 1:
        wall = _from_parts(job, columns.date)
    elif is_numeric(table, first):
        wall = read_serials(job, first)
    else:
        wall = read_dates(job, table.cells(first))
    wall = _typical_year(job, wall)
    if columns.time:
        times = pc.replace_substring_regex(
            table.cells(columns.time), r"^(\d\d?:\d\d) ?- ?\d\d?:\d\d$", r"\1"
        )
        times = pc.replace_substring_regex(times, r"^(\d\d) ?- ?\d\d$", r"\1:00")
        dates = pa.array(wall.times // DAY, pa.int32()).cast(pa.date32()).cast(TEXT)
        wall = read_dates(job, pc.binary_join_element_wise(dates, times, pa.scalar(" ", TEXT)))
    if columns.hour:
        hours = _whole_numbers(job, columns.hour, 0, 25)
        if (hours == 25).any() and table.keys[columns.hour].startswith("opr"):
            raise table.error(
                "CAISO's hour 25 falls between its hours 2 and 3. Keep the column "
                "INTERVALSTARTTIME_GMT in the file.",
                hours.argmax(),
            )
        late = np.flatnonzero(hours >= 24)
        wall = replace(wall, times=wall.times + hours * HOUR, late=late, hours=hours)
    if columns.interval:
        quarters_left = 4 - _whole_numbers(job, columns.interval, 1, 4)
        wall = replace(wall, times=wall.times - quarters_left * 15 * MINUTE)
    if columns.minute:
        wall = replace(wall, times=wall.times + _whole_numbers(job, columns.minute, 0, 59) * MINUTE)
    return _count_periods(job, columns.period, wall) if columns.period else wall


def _count_periods(job: ReadJob, name: str, dates: WallTimes) -> WallTimes:
    """Count periods from midnight. Two whole days tell their length by their number."""
    numbers = _whole_numbers(job, name, 0, 300)
    numbers = numbers - min(numbers.min(), 1)
    minutes = job.options.period_minutes
    if minutes is None:
        counts = pd.Series(numbers + 1).groupby(dates.times).max()
        usual = int(counts.mode().max())
        if (counts == usual).sum() > 1 or has_word(name, "half ?hour|settlement ?period"):
            minutes = _PERIOD_MINUTES.get(usual)
    if minutes is None or numbers.max() * minutes >= 25 * 60:
        raise job.table.error(
            f"column {quoted(name)} numbers up to {numbers.max() + 1} periods of a day. Set "
            "period_minutes to their length: 5, 10, 15, 30 or 60."
        )
    return replace(dates, times=dates.times + numbers * minutes * MINUTE, midnights=dates.times)


def _marks(name: str) -> str | None:
    said = set(words(name))
    if said & _BEGINNING:
        return "beginning"
    joined = re.search("(hour|interval|period|time)end|end(time|date|ofhour)", "".join(words(name)))
    return "ending" if said & _ENDING or joined else None


def _best(job: ReadJob, names: list[str]) -> str:
    def merit(name: str) -> tuple[bool, ...]:
        key = job.table.keys[name]
        fields = split_stamps(job.table.sample(name, 30))
        has_zone = bool(fields.zones) or not np.isnan(fields.offset).all()
        return (
            not _BOOKKEEPING.search(key),
            not _is_bare_date(job, name),
            2 * variety[name] > max(variety.values()),  # not the start of the whole export
            has_zone or bool(re.search("utc|gmt|unix|epoch", key)),
            _marks(name) != "ending",
            bool(TIME_NAME.search(key)),
        )

    if len(names) == 1:
        return names[0]
    if all(is_numeric(job.table, name) for name in names):  # dates count higher than hours do
        dates = [name for name in names if _mostly(job, name, r"\d{5}.*")]
        return min(
            dates or names, key=lambda name: (_marks(name) == "ending", "utc" not in name.lower())
        )
    variety = {name: len(job.table.sample(name).unique()) for name in names}
    return max(names, key=merit)


def _is_bare_date(job: ReadJob, name: str) -> bool:
    if is_numeric(job.table, name):
        return _mostly(job, name, r"(\d{5}|\d{8})(\.0*)?")
    # Neighbouring rows too, since a regular sample of hours could hit midnight every time.
    head = job.table.where(np.arange(min(len(job.table), 50)))
    cells = pa.concat_arrays([head.cells(name), job.table.sample(name)])
    return not split_stamps(cells).milliseconds.any()


def _mostly(job: ReadJob, name: str, pattern: str) -> bool:
    sample = job.table.sample(name)
    return bool(matches(sample, pattern).sum() > 0.8 * len(sample))


def _from_parts(job: ReadJob, names: tuple[str, ...]) -> WallTimes:
    year, month, day = (_whole_numbers(job, name, 1, 9999) for name in names)
    if job.options.year:  # The file's own may be no year at all.
        year = np.full_like(year, job.options.year)
    days, valid = days_since_1970(year, month, day)
    if not valid.all():
        raise job.table.error(f"{listed(names)} give no date. Mend the row.", valid.argmin())
    return WallTimes(days * DAY, np.full(len(days), np.nan, np.float32))


def _typical_year(job: ReadJob, wall: WallTimes) -> WallTimes:
    """Move every date into the setting `year`, or warn of months from different years."""
    days = wall.days
    if not job.options.year:
        leaps = np.flatnonzero(np.abs(np.diff(days)) > 300 * DAY)
        before, after = (pd.to_datetime(days[rows], unit="ms") for rows in (leaps, leaps + 1))
        if (after.month == before.month + 1).any():
            job.assume(
                "each month belongs to the year that the file gives, which leaves long gaps",
                "For a typical year, set year to the one that it stands for.",
            )
        return wall
    dates = pd.to_datetime(days, unit="ms")
    year = np.full(len(days), job.options.year)
    moved, valid = days_since_1970(year, dates.month.to_numpy(), dates.day.to_numpy())
    if not valid.all():
        raise job.table.error(
            f"{job.options.year} has no 29 February. Set year to a leap year.", valid.argmin()
        )
    return replace(wall, times=wall.times - days + moved * DAY)


def _whole_numbers(job: ReadJob, name: str, low: int, high: int) -> Integers:
    # The repeated hour may be called 02X or 02*.
    numbers = read_numbers(job, name, cells=pc.ascii_rtrim(job.table.cells(name), "Xx*"))
    wrong = ~((numbers >= low) & (numbers <= high) & (numbers == numbers.round()))
    problem = f"is not a whole number from {low} to {high}. Mend the cell."
    job.table.refuse_cells(name, wrong, problem)
    return numbers.astype(np.int64)
