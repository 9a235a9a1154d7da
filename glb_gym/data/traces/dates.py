"""From a column of stamps to wall-clock times, settling the order of day and month.

All times in this package are whole milliseconds since 1970.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from glb_gym.data.traces.job import Job
from glb_gym.data.traces.stamps import Fields, split_stamps
from glb_gym.data.traces.text import Cells, Integers, Mask, quoted

SECOND, MINUTE, HOUR, DAY = 1000, 60_000, 3_600_000, 86_400_000
YEARS = (1900, 2200)
_POSITIONS = {"dmy": (2, 1, 0), "mdy": (2, 0, 1), "ymd": (0, 1, 2)}


@dataclass(frozen=True)
class WallTimes:
    """Times as a file writes them.

    Attributes:
        times: What the clock on the wall showed.
        offset: Seconds ahead of UTC where a stamp gives them, else NaN.
        zones: The rows that name each zone.
        midnight_row: A row that is stamped 24:00, as only the end of an interval is.
        hours: The number of each row's hour, where a column numbers them.
    """

    times: Integers
    offset: NDArray[np.float32]
    zones: dict[str, Integers] = field(default_factory=dict)
    midnight_row: int | None = None
    hours: Integers | None = None


def spell(time: int | np.integer) -> str:
    """Write a time to the minute."""
    return str(np.datetime64(int(time), "ms").astype("datetime64[m]")).replace("T", " ")


def read_dates(job: Job, cells: Cells) -> WallTimes:
    """Read a column of stamps, or name the first one that cannot be read."""
    fields = split_stamps(cells)

    def refuse(wrong: Mask, problem: str) -> None:
        if wrong.any():
            row = int(wrong.argmax())
            raise job.table.error(f"{quoted(cells[row].as_py())} {problem}", row)

    refuse(
        ~fields.readable,
        "is not a time. Write it like 2024-01-31 13:00, or set time_column to another column.",
    )
    refuse((fields.milliseconds < 0) | (abs(fields.offset) > 14 * 3600), "is no time of any day.")
    readings = {order: _days(fields, order) for order in _orders(job, fields)}
    order, rival = _choose_order(readings, job.profile.date_order)
    days, valid = readings[order]
    refuse(
        ~valid,
        f"is no date between {YEARS[0]} and {YEARS[1]}"
        + (
            f" in the order {order}. Mend it, or set date_order."
            if fields.unordered.any()
            else ". Mend it."
        ),
    )
    if rival:
        refuse(
            days != readings[rival][0],
            f'could have the day or the month first. Set date_order="{order}" or '
            f'date_order="{rival}".',
        )
    if _half_swapped(fields, days):
        refuse(
            fields.unordered,
            "is text among dates whose day and month a spreadsheet seems to have swapped. Read "
            "the file as it was downloaded.",
        )
    at_midnight = np.flatnonzero(fields.milliseconds == DAY)
    return WallTimes(
        days * DAY + fields.milliseconds,
        fields.offset,
        fields.zones,
        int(at_midnight[0]) if len(at_midnight) else None,
    )


def days_since_1970(year: Integers, month: Integers, day: Integers) -> tuple[Integers, Mask]:
    """Return each date's number, and whether the calendar has that date."""
    valid = (year >= YEARS[0]) & (year <= YEARS[1]) & (month >= 1) & (month <= 12) & (day >= 1)
    months = np.arange(f"{YEARS[0]}-01", f"{YEARS[1] + 1}-02", dtype="datetime64[M]")
    firsts = months.astype("datetime64[D]").astype(np.int64)
    position = np.where(valid, (year - YEARS[0]) * 12 + month - 1, 0)
    days = firsts[position] + day - 1
    return days, valid & (days < firsts[position + 1])


def _orders(job: Job, fields: Fields) -> list[str]:
    if job.options.date_order or not fields.unordered.any():
        return [job.options.date_order or "ymd"]
    short_years = (fields.date[2, fields.unordered] < 100).all()
    return ["dmy"] if fields.dotted else ["dmy", "mdy", "ymd"][: 2 + short_years]


def _days(fields: Fields, order: str) -> tuple[Integers, Mask]:
    year, month, day = (
        np.where(fields.unordered, fields.date[position], known)
        for position, known in zip(_POSITIONS[order], fields.date, strict=True)
    )
    century = np.where(fields.unordered & (year < 100), np.where(year < 70, 2000, 1900), 0)
    return days_since_1970(year + century, month, day)


def _choose_order(
    readings: dict[str, tuple[Integers, Mask]], usual: str | None
) -> tuple[str, str | None]:
    """Return the order to read in, and another that the file does not rule out.

    The wrong order scatters consecutive days over months or years. That is never reason enough
    to choose between day and month, but it is reason to distrust an order.
    """
    share = {order: valid.mean() for order, (_, valid) in readings.items()}
    span = {
        order: np.ptp(days[valid]) + 1
        for order, (days, valid) in readings.items()
        if share[order] >= 0.9 or share[order] == max(share.values()) > 0
    }
    if not span:
        return next(iter(readings)), None
    compact = [order for order in span if span[order] <= 2 * min(span.values())]
    sound = [order for order in span if share[order] == 1]
    if not set(sound) & set(compact):
        return max(compact, key=share.__getitem__), None  # a mistyped date, to be reported
    if usual in sound and usual in compact:
        return usual, None
    if "ymd" in sound and "ymd" not in compact:
        sound.remove("ymd")
    elif compact == ["ymd"]:
        return "ymd", None
    sound.sort(key=span.__getitem__)
    rivals = [each for each in sound[1:] if (readings[each][0] != readings[sound[0]][0]).any()]
    return sound[0], rivals[0] if rivals else None


def _half_swapped(fields: Fields, days: Integers) -> bool:
    """Spot a spreadsheet that misread the days up to 12 as months, and left the rest as text."""
    year, month, day = fields.date[:, ~fields.unordered].astype(np.int64)
    if not (fields.unordered.any() and len(day) and day.max() <= 12):
        return False
    mended = days.copy()
    mended[~fields.unordered] = days_since_1970(year, day, month)[0]
    return bool(np.abs(np.diff(mended)).sum() * 2 < np.abs(np.diff(days)).sum())
