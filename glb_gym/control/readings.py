"""The signals that one call brings, from a fleet file or as arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from glb_gym.arrays import Array, Mask
from glb_gym.control.clock import hour_of, spell
from glb_gym.errors import InputError
from glb_gym.model import Fleet, labels

TRACES = ("price", "carbon", "water", "offsite_water", "pue", "capacity", "demand")
"""The signals that are keywords of `Scenario`."""
SIGNALS = (*TRACES, "load")
MAX_AGE, DEMAND_MAX_AGE = 6, 2
"""The hours for which a latest value stands in without an alert, unless a setting says."""
AHEAD_HOURS = 168
"""How far ahead published values are remembered."""


def owners(fleet: Fleet, signal: str) -> tuple[str, ...]:
    """Return the names of a signal's columns."""
    return fleet.gateways if signal == "demand" else fleet.sites


@dataclass
class Readings:
    """What is known at one call. Each table has an entry for some or all of `SIGNALS`.

    Attributes:
        values: A row for each hour up to the present one, with NaN for what is not known.
        covered: Likewise, the hours that a file speaks for, so that a gap there erases a value.
        vouched: Likewise, the values that the fleet file itself states.
        ahead: `AHEAD_HOURS` rows of values that are published for the hours to come.
        constants: A row of values for any hour that has none yet, with NaN where there is none.
        max_ages: A row of the hours that the latest value may stand in for, without an alert.
        lags: A row of how many hours back a missing value is taken from, if that is not 1.
        problems: Why a signal could not be read, by the signal and its column.
        early: Those problems that are only a file which begins later, as tomorrow's does.
        sources: What a fleet file's signals were read from, by the same keys.
        notes: What the reader had to assume.
    """

    values: dict[str, Array] = field(default_factory=dict)
    covered: dict[str, Mask] = field(default_factory=dict)
    vouched: dict[str, Mask] = field(default_factory=dict)
    ahead: dict[str, Array] = field(default_factory=dict)
    constants: dict[str, Array] = field(default_factory=dict)
    max_ages: dict[str, Array] = field(default_factory=dict)
    lags: dict[str, Array] = field(default_factory=dict)
    problems: dict[tuple[str, int], str] = field(default_factory=dict)
    early: set[tuple[str, int]] = field(default_factory=set)
    sources: dict[tuple[str, int], Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def add_empty(self, signal: str, hours: int, columns: int) -> None:
        """Make a signal's tables, for a fleet file's feeds to fill."""
        self.values[signal] = np.full((hours, columns), np.nan)
        self.covered[signal], self.vouched[signal] = np.zeros((2, hours, columns), bool)
        self.max_ages[signal], self.lags[signal] = np.full(columns, np.inf), np.ones(columns)

    def add_arrays(self, fleet: Fleet, arrays: Mapping[str, Any], hour: int) -> None:
        """Take a user's arrays, whose last row is this hour, or for `load` the hour before."""
        for signal, given in arrays.items():
            names, times = owners(fleet, signal), labels.clock(signal, given)
            if times is not None:
                _require_hours(signal, times, hour - (signal == "load"))
                given = given.to_numpy()[:, None] if given.ndim == 1 else given
            rows = _rows(signal, labels.by_label(signal, given, names), len(names))
            if signal == "load":
                rows = np.vstack([rows, np.full(rows.shape[1], np.nan)])
            self.values[signal] = rows

    def limit_ages(self, fleet: Fleet, max_age: int | None) -> None:
        """Give `max_age`, or its default, to the signals that have no limit of their own."""
        for signal in SIGNALS:
            usual = DEMAND_MAX_AGE if signal == "demand" else MAX_AGE
            row = np.full(len(owners(fleet, signal)), usual if max_age is None else max_age)
            self.max_ages.setdefault(signal, row)


def _require_hours(signal: str, times: labels.TimeIndex, last: int) -> None:
    """Refuse a time index that is not hourly, or that does not end with the hour `last`."""
    if times.step_minutes not in (None, 60) or hour_of(times.start) + times.steps - 1 != last:
        raise InputError(
            f"{signal} has {times.steps} rows from {times.start:%Y-%m-%d %H:%M} UTC, "
            f"{times.step_minutes or 60:g} minutes apart. Give a row for each hour up to "
            f"{spell(last)}, with NaN for what is not known."
        )


def _rows(signal: str, given: Any, columns: int) -> Array:
    """Return a number, a row or a table as a table."""
    try:
        array = np.array(given, np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{signal} must be an array of numbers, not {given!r:.60}.") from None
    rows = np.full((1, columns), array) if array.ndim == 0 else np.atleast_2d(array)
    if rows.ndim != 2 or rows.shape[1] != columns:
        each = "gateway" if signal == "demand" else "site"
        raise InputError(
            f"{signal} has shape {array.shape}. Give {columns} values, one for each {each}, or a "
            "table with such a row for each hour."
        )
    return rows
