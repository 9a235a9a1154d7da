"""The record of each hour: its signals as they are known now, and the plan that was in force."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from glb_gym.control.readings import SIGNALS, TRACES, Readings, owners
from glb_gym.kernels import Array, Mask
from glb_gym.model import Fleet


class Entries(NamedTuple):
    """The plans of K hours.

    Attributes:
        shares: K×N×J, the weights in force.
        served: K×N×L, the MW that were planned.
        demand: K×J, the MW that the plan expected. NaN for a missed hour.
        capacity: K×N, likewise.
        shadow_prices: K×2×N, the agent's, or NaN.
    """

    shares: Array
    served: Array
    demand: Array
    capacity: Array
    shadow_prices: Array

    @property
    def missed(self) -> Mask:
        """K: whether an hour had no call, and kept the weights of the one before."""
        return np.isnan(self.demand[:, 0])


@dataclass(frozen=True, eq=False)
class Ledger:
    """Signals and plans by the hour. Hours are numbered as in `clock`; a range excludes its end.

    Attributes:
        first: The hour of the signals' first row.
        signals: A table for each of `SIGNALS`, with NaN for what has never been read.
        lags: For some signals, how many hours back each column's gaps are filled from.
        first_planned: The hour of the first entry.
        entries: The plans.
    """

    first: int
    signals: dict[str, Array]
    lags: dict[str, Array]
    first_planned: int
    entries: Entries

    @classmethod
    def empty(cls, fleet: Fleet, hour: int) -> Self:
        """Return a ledger whose first plan will be for `hour`."""
        sites, gateways = fleet.allowed.shape
        entries = Entries(
            shares=np.empty((0, sites, gateways)),
            served=np.empty((0, sites, len(fleet.models))),
            demand=np.empty((0, gateways)),
            capacity=np.empty((0, sites)),
            shadow_prices=np.empty((0, 2, sites)),
        )
        signals = {signal: np.empty((0, len(owners(fleet, signal)))) for signal in SIGNALS}
        return cls(first=hour, signals=signals, lags={}, first_planned=hour, entries=entries)

    @property
    def next_hour(self) -> int:
        """The first hour that has no entry."""
        return self.first_planned + len(self.entries.shares)

    def with_readings(self, readings: Readings, hour: int, earliest: int) -> Self:
        """Return the ledger up to `hour`. New values from `earliest` on replace the old ones."""
        longest = max(map(len, readings.values.values()), default=1)
        first = min(self.first, max(hour + 1 - longest, earliest))
        signals = {}
        for signal, old in self.signals.items():
            table = np.full((hour + 1 - first, old.shape[1]), np.nan)
            table[self.first - first :][: len(old)] = old
            if len(new := readings.values.get(signal, old[:0])):
                new = _last_rows(new, len(table))
                np.copyto(table[-len(new) :], new, where=~np.isnan(new))
            if signal in readings.constants:
                np.copyto(table, readings.constants[signal], where=np.isnan(table))
            signals[signal] = table
        return replace(self, first=first, signals=signals, lags=readings.lags)

    def with_missed_hours(self, end: int) -> Self:
        """Return the ledger with the last weights held for the hours before `end`."""
        count = end - self.next_hour
        if not count:
            return self
        held = Entries(*(np.repeat(column[-1:], count, axis=0) for column in self.entries))
        held.demand[:] = held.capacity[:] = np.nan
        return self.with_entries(held)

    def with_entries(self, entries: Entries) -> Self:
        """Return the ledger with the plans of the next hours."""
        return replace(
            self, entries=Entries(*map(np.concatenate, zip(self.entries, entries, strict=True)))
        )

    def since(self, first: int, first_planned: int) -> Self:
        """Return the ledger without the signals and the plans before these hours."""
        first = max(first, self.first)
        signals = {
            signal: _last_rows(table, len(table) - (first - self.first))
            for signal, table in self.signals.items()
        }
        entries = self.planned(first_planned, self.next_hour)
        return replace(
            self, first=first, signals=signals, first_planned=first_planned, entries=entries
        )

    def until(self, end: int) -> Self:
        """Return the ledger without the plans from the hour `end` on."""
        return replace(self, entries=self.planned(self.first_planned, end))

    def planned(self, start: int, end: int) -> Entries:
        """Return the entries of some hours."""
        rows = slice(start - self.first_planned, end - self.first_planned)
        return Entries(*(column[rows] for column in self.entries))

    def known(self, signal: str, start: int, end: int) -> Array:
        """Return a signal as it was read for some hours, with NaN where it was not."""
        return self.signals[signal][start - self.first : end - self.first]

    def traces(self, start: int, end: int) -> dict[str, Array]:
        """Return the keywords of `Scenario` for some hours, with every gap filled."""
        rows = slice(start - self.first, end - self.first)
        return {signal: table[rows] for signal, table in self._filled.items()}

    def ages(self, signal: str) -> Array:
        """Return the hours since each column's latest value, or infinity if it has had none."""
        known = ~np.isnan(self.signals[signal][::-1])
        return np.where(known.any(axis=0), known.argmax(axis=0), np.inf)

    def history_start(self) -> int:
        """Return the hour by which every signal that has values has had its first."""
        firsts = (np.isnan(self.signals[signal]).argmin(axis=0).max() for signal in TRACES)
        return self.first + int(max(firsts))

    def served(self, fleet: Fleet, start: int, end: int) -> Array:
        """Return the MW (K×N×L) that the sites served, by the best evidence there is.

        That is a site's measured load. Without it, it is the plan; or, if demand or capacity
        turned out otherwise, what the weights sent to the site, up to its capacity.
        """
        entries, traces = self.planned(start, end), self.traces(start, end)
        measured = self.known("load", start, end)
        mix = _model_mix(entries.served)
        sent = np.einsum("knj,kj->kn", entries.shares, traces["demand"])
        sent = np.minimum(sent, traces["capacity"] / (mix @ fleet.parameters.resource))
        revised = np.where(np.isnan(measured), sent, measured)[..., None] * mix
        as_expected = (entries.demand == traces["demand"]).all(axis=1)
        as_expected &= (entries.capacity == traces["capacity"]).all(axis=1)
        as_planned = as_expected[:, None] & np.isnan(measured)
        return np.where(as_planned[..., None], entries.served, revised)

    @cached_property
    def _filled(self) -> dict[str, Array]:
        return {
            signal: _with_stand_ins(signal, _from_past(self.signals[signal], self.lags.get(signal)))
            for signal in TRACES
        }


def _last_rows(table: Array, count: int) -> Array:
    """Return at most `count` last rows. A gap in the first takes the latest value before it."""
    if len(table) <= count:
        return table
    return np.vstack([_held(table[: len(table) - count + 1])[-1], table[len(table) - count + 1 :]])


def _held(table: Array) -> Array:
    """Fill each gap with the latest value above it."""
    gaps = np.isnan(table)
    if not gaps.any():
        return table
    latest = np.maximum.accumulate(np.where(gaps, 0, np.arange(len(table))[:, None]), axis=0)
    return np.take_along_axis(table, latest, axis=0)


def _from_past(table: Array, lags: Array | None) -> Array:
    """Fill gaps as `fill_gaps` does: from whole lags earlier, or else with the latest value."""
    filled = _held(table)
    for lag in set() if lags is None or filled is table else set(lags.astype(int).tolist()) - {1}:
        for phase in range(min(lag, len(table))):
            earlier = _held(table[phase::lag])
            np.copyto(filled[phase::lag], earlier, where=(lags == lag) & ~np.isnan(earlier))
    return filled


def _with_stand_ins(signal: str, table: Array) -> Array:
    """Fill the hours before a column's first value, so that no site gains by being unknown."""
    if not np.isnan(table[0]).any():
        return table
    if signal in ("capacity", "demand"):
        return np.nan_to_num(table)
    highest = np.nan_to_num(np.fmax.reduce(table, axis=1), nan=1.0 if signal == "pue" else 0.0)
    return np.where(np.isnan(table), highest[:, None], table)


def _model_mix(served: Array) -> Array:
    """Return each model's share of a site's load. An idle site takes the whole fleet's mix."""
    for fallback in (served.sum(axis=1, keepdims=True), 1.0):
        served = np.where(served.any(axis=2, keepdims=True), served, fallback)
    return served / served.sum(axis=2, keepdims=True)
