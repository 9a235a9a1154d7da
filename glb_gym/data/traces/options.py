"""What can be asked of a file, and the settings that say what the file does not."""

import codecs
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from datetime import date, datetime
from typing import Any, Literal, Self

from glb_gym.data.conversions import CARBON_PER_FUEL, COOLING_CURVES, SEA_LEVEL_PASCALS
from glb_gym.errors import TraceError, unknown

Kind = Literal["price", "carbon", "water", "wet_bulb", "demand"]
KINDS: tuple[Kind, ...] = ("price", "carbon", "water", "wet_bulb", "demand")
ROLES = (
    *("time", "year", "month", "day", "hour", "minute", "period", "timezone"),
    *("series", "unit", "currency", "fuel", "generation", "price", "carbon", "water", "demand"),
    *("wet_bulb", "dry_bulb", "humidity", "dew_point", "pressure", "ignore"),
)

_CHOICES = {
    "period_minutes": (5, 10, 15, 30, 60),
    "stamp": ("beginning", "ending"),
    "date_order": ("dmy", "mdy", "ymd"),
    "elapsed": ("hours", "minutes", "seconds", "milliseconds"),
    "decimal": (".", ","),
    "duplicates": ("first", "last", "mean"),
    "water_scope": ("on-site", "off-site"),
    "cooling_curve": tuple(COOLING_CURVES),
}
_TEXTS = ("column", "unit", "time_column", "timezone", "encoding", "sheet")
_SWITCHES = ("hold", "per_request", "life_cycle", "hydro_water", "cumulative", "plain", "padded")


@dataclass(frozen=True, kw_only=True)
class TraceOptions:
    """The settings of `read_trace`. The same names are a signal's keys in a fleet file.

    None means that the file must tell.

    Attributes:
        column: The column of values.
        unit: Its unit, such as "EUR/MWh", "g/kWh", "gal/MWh", "°F", "kW" or "requests/h".
        decimal: The decimal mark, "." or ",".
        missing: More marks for a missing value, such as ["-999"].
        time_column: The column of times.
        timezone: The clock of stamps that carry no offset: "UTC", "Europe/Berlin", "+05:30".
        stamp: Whether a stamp is the "beginning" or the "ending" of its interval.
        date_order: How to read 01/02/2024: "dmy", "mdy" or "ymd".
        start: The time at which a column that counts hours or seconds reads 0.
        elapsed: What that column counts: "hours", "minutes", "seconds" or "milliseconds".
        hold: Accept steps longer than an hour, such as days, and hold each value for its step.
        duplicates: Which of several values for one time to use: "first", "last" or "mean".
        per_request: Whether the file is a log with one row per request.
        encoding: The text encoding, such as "cp1251".
        sheet: The sheet of a workbook, or the member of a zip archive.
        life_cycle: Read life-cycle carbon where the file has both that and direct carbon.
        fuels: Names in a fuel mix, each mapped to a known fuel or to "ignore".
        hydro_water: Count the evaporation from hydro's reservoirs in off-site water.
        water_scope: Read "on-site" or "off-site" water where the file could give both.
        cooling_curve: The cooling tower that turns weather into on-site water.
        pressure: The air pressure in Pa, for the wet bulb. A column of pressures replaces the
            default.
        roles: Columns, each mapped to what it holds, such as {"RF": "humidity"}. The roles are
            time, year, month, day, hour, minute, period, timezone, series, unit, currency, fuel,
            generation, price, carbon, water, demand, wet_bulb, dry_bulb, humidity, dew_point,
            pressure and ignore.
        period_minutes: The length of the periods that a column numbers from midnight.
        year: The year in which to place a typical year's months.
        cumulative: Whether demand is a running total, whose increases are to be read.
        plain: Apply no publisher's conventions, as for a download that has been reworked.
        padded: Leave out the filler rows of a file that has every hour on every day, even on the
            day when the clocks go forward.
        before: A time with a zone. Rows that begin then or later are left out before any value or
            unit is read. A last hour whose counts are still coming in gets no value.

    >>> TraceOptions(unit="EUR/MWh", timezone="Europe/Berlin", decimal=",").unit
    'EUR/MWh'
    """

    column: str | None = None
    unit: str | None = None
    decimal: str | None = None
    missing: tuple[str, ...] = ()
    time_column: str | None = None
    timezone: str | None = None
    stamp: str | None = None
    date_order: str | None = None
    start: str | date | None = None
    elapsed: str | None = None
    hold: bool = False
    duplicates: str | None = None
    per_request: bool | None = None
    encoding: str | None = None
    sheet: str | None = None
    life_cycle: bool = False
    fuels: Mapping[str, str] = field(default_factory=dict)
    hydro_water: bool = False
    water_scope: str | None = None
    cooling_curve: str = "paper"
    pressure: float = SEA_LEVEL_PASCALS
    roles: Mapping[str, str] = field(default_factory=dict)
    period_minutes: int | None = None
    year: int | None = None
    cumulative: bool | None = None
    plain: bool = False
    padded: bool = False
    before: datetime | None = None

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> Self:
        """Build the options from keywords or a TOML table, refusing unknown names."""
        names = [setting.name for setting in fields(cls)]
        for name in settings:
            if name not in names:
                raise TraceError(unknown("setting", name, names))
        return cls(**{name: value for name, value in settings.items() if value is not None})

    def with_defaults(self, defaults: Mapping[str, Any]) -> Self:
        """Return the options with other defaults for those that are not set."""
        unset = [name for name in defaults if getattr(self, name) == getattr(type(self), name)]
        return replace(self, **{name: defaults[name] for name in unset})

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            value = getattr(self, name)
            if value is not None and value not in choices:
                raise TraceError(unknown(name, value, map(repr, choices)))
        for name in _TEXTS:
            self._require(name, str, "a text in quotes")
        for name in _SWITCHES:
            self._require(name, bool, "true or false")
        self._require("start", str | date, 'a time such as "2024-01-01T00:00Z"')
        self._require("missing", str | int | float | list | tuple, 'a list such as ["-999"]')
        if self.before is not None and getattr(self.before, "tzinfo", None) is None:
            raise TraceError(f"The setting before must be a time with a zone, not {self.before!r}.")
        self._require("fuels", Mapping, "a table of names and fuels")
        self._require("roles", Mapping, "a table of columns and roles")
        self._require("year", int, "a year such as 2023")
        self._require("pressure", int | float, "a number of Pa")
        if not 30_000 <= self.pressure <= 120_000:
            raise TraceError(f"The setting pressure is in Pa, such as 101325, not {self.pressure}.")
        for what, given, known in (
            ("fuel", self.fuels, [*CARBON_PER_FUEL, "ignore"]),
            ("role", self.roles, ROLES),
        ):
            for value in given.values():
                if value not in known:
                    raise TraceError(unknown(what, value, known))
        if self.year is not None and not 1900 <= self.year <= 2200:
            raise TraceError(f"The setting year must be a year such as 2023, not {self.year}.")
        try:
            codecs.lookup(self.encoding or "utf-8")
        except (LookupError, ValueError):
            raise TraceError(
                f'Unknown encoding {self.encoding!r}. Give one such as "utf-8" or "cp1252".'
            ) from None
        marks = self.missing if isinstance(self.missing, list | tuple) else [self.missing]
        object.__setattr__(self, "missing", tuple(map(str, marks)))

    def _require(self, name: str, kind: Any, wanted: str) -> None:
        value = getattr(self, name)
        if value is not None and not isinstance(value, kind):
            raise TraceError(f"The setting {name} must be {wanted}, not {value!r}.")
