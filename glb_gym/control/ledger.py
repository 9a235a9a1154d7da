"""The record of each hour: its signals as they are known now, and the plan that was in force."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from glb_gym.arrays import Array, Mask
from glb_gym.control import screening
from glb_gym.control.clock import hour_of
from glb_gym.control.plan import Plan
from glb_gym.control.readings import AHEAD_HOURS, SIGNALS, TRACES, Readings, owners
from glb_gym.control.weights import normalised
from glb_gym.model import Fleet


class Entries(NamedTuple):
    """The plans of K hours.

    Attributes:
        shares: K×N×J, the weights in force.
        served: K×N×L, the MW that were planned.
        demand: K×J, the MW that the plan expected. NaN for a missed hour.
        capacity: K×N, likewise.
        shadow_prices: K×2×N, the agent's, or NaN.
        revised: K, the part of the hour that had passed at its last revision, or 0. The first four
            fields of a revised hour are means over the time that each plan was in force.
    """

    shares: Array
    served: Array
    demand: Array
    capacity: Array
    shadow_prices: Array
    revised: Array

    @property
    def missed(self) -> Mask:
        """K: whether an hour had no call, and kept the weights of the one before."""
        return np.isnan(self.demand[:, 0])

    def after(self, booked: "Entries", last: Plan, passed: float) -> "Entries":
        """Return an hour's entry if this plan replaces the `last`, once a part of it has passed."""
        passed = max(passed, booked.revised[0])
        if not passed:
            return self
        replaced = last.shares, last.served, last.demand, last.capacity
        shares, served, demand, capacity = (
            np.maximum(mean + (1 - passed) * (new - old), 0.0)
            for mean, new, old in zip(booked[:4], self[:4], replaced, strict=True)
        )
        return Entries(shares, served, demand, capacity, self.shadow_prices, np.array([passed]))


@dataclass(frozen=True, eq=False)
class Ledger:
    """Signals and plans by the hour. Hours are numbered as in `clock`; a range excludes its end.

    Attributes:
        first: The hour of the signals' first row.
        signals: A table for each of `SIGNALS`, with NaN for what has never been read.
        lags: For some signals, how many hours back each column's gaps are filled from.
        first_planned: The hour of the first entry.
        entries: The plans.
        doubted: For each signal, which of its readings are set aside.
        ahead: For some signals, `AHEAD_HOURS` rows of values for the hours after the last row.
    """

    first: int
    signals: dict[str, Array]
    lags: dict[str, Array]
    first_planned: int
    entries: Entries
    doubted: dict[str, Mask]
    ahead: dict[str, Array] = field(default_factory=dict)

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
            revised=np.empty(0),
        )
        signals = {signal: np.empty((0, len(owners(fleet, signal)))) for signal in SIGNALS}
        doubted = {signal: np.zeros(table.shape, bool) for signal, table in signals.items()}
        return cls(hour, signals, lags={}, first_planned=hour, entries=entries, doubted=doubted)

    @property
    def last(self) -> int:
        """The hour of the signals' last row."""
        return self.first + len(self.signals["price"]) - 1

    @property
    def next_hour(self) -> int:
        """The first hour that has no entry."""
        return self.first_planned + len(self.entries.shares)

    def with_readings(self, readings: Readings, hour: int, earliest: int) -> Self:
        """Return the ledger up to `hour`. New values from `earliest` on replace the old ones."""
        longest = max(map(len, readings.values.values()), default=1)
        first = min(self.first, max(hour + 1 - longest, earliest))
        count, signals, doubted, ahead = hour + 1 - first, {}, {}, {}
        for signal, old in self.signals.items():
            whole = np.full((count + AHEAD_HOURS, old.shape[1]), np.nan)
            stored = np.vstack([old, self.ahead.get(signal, old[:0])])
            whole[self.first - first :][: len(stored)] = stored
            table, later = whole[:count], whole[count:]
            if signal in readings.covered:
                table[_ending(readings.covered[signal], count)] = np.nan
            if len(new := readings.values.get(signal, old[:0])):
                new = _last_rows(new, count)
                np.copyto(table[-len(new) :], new, where=~np.isnan(new))
            if signal in readings.ahead:
                np.copyto(later, readings.ahead[signal], where=~np.isnan(readings.ahead[signal]))
            if (constants := readings.constants.get(signal)) is not None:
                lacking = np.isnan(table) | screening.impossible(signal, table)
                np.copyto(table, constants, where=lacking & ~np.isnan(constants))
            signals[signal], doubted[signal] = table, np.zeros(table.shape, bool)
            doubted[signal][self.first - first :][: len(old)] = self.doubted[signal]
            if not np.isnan(later).all():
                ahead[signal] = later
        return replace(
            self, first=first, signals=signals, lags=readings.lags, doubted=doubted, ahead=ahead
        )

    def screened(self, fleet: Fleet, readings: Readings) -> Self:
        """Return the ledger with every reading judged anew, so that a correction counts."""
        vouched = {}
        for signal, table in self.signals.items():
            vouched[signal] = table == readings.constants.get(signal, np.nan)
            if signal in readings.vouched:
                vouched[signal] |= _ending(readings.vouched[signal], len(table))
        return replace(self, doubted=screening.doubts(fleet, self.signals, vouched))

    def until(self, end: int, last: Plan | None) -> Self:
        """Return the ledger with plans for the hours before `end`. Missed ones hold the `last`."""
        count = end - self.next_hour
        if count <= 0 or last is None:
            return replace(self, entries=self.planned(self.first_planned, end))
        held = Entries(*(np.repeat(column[-1:], count, axis=0) for column in self.entries))
        held.shares[:], held.served[:], held.revised[:] = last.shares, last.served, 0.0
        held.demand[:] = held.capacity[:] = np.nan
        return self.with_entries(held)

    def with_spill(self, last: Plan | None, end: int) -> Self:
        """Return the ledger with the shares that the `last` plan's caps led to, before `end`."""
        if last is None or last.caps is None:
            return self
        start, shares = hour_of(last.time), self.entries.shares.copy()
        for row, demand in enumerate(self.traces(start, end)["demand"], start - self.first_planned):
            if not self.entries.revised[row]:
                sent = last.caps.routed(last.shares, demand)
                shares[row] = np.where(demand > 0, normalised(sent), last.shares)
        return replace(self, entries=self.entries._replace(shares=shares))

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
        return replace(
            self,
            first=first,
            signals=signals,
            doubted={signal: mask[first - self.first :] for signal, mask in self.doubted.items()},
            first_planned=first_planned,
            entries=self.planned(first_planned, self.next_hour),
        )

    def planned(self, start: int, end: int) -> Entries:
        """Return the entries of some hours."""
        rows = slice(start - self.first_planned, end - self.first_planned)
        return Entries(*(column[rows] for column in self.entries))

    def known(self, signal: str, start: int, end: int) -> Array:
        """Return a signal as it is believed for some hours, with NaN where it is not known."""
        return self.believed[signal][start - self.first : end - self.first]

    def remembered(self, signal: str, hour: int) -> Array:
        """Return a signal's row for an hour that is past or to come, with NaN if it has none."""
        table, row = self.believed[signal], hour - self.first
        if row >= len(table) and signal in self.ahead:
            table, row = self.ahead[signal], row - len(table)
        return table[row] if 0 <= row < len(table) else np.full(table.shape[1], np.nan)

    def traces(self, start: int, end: int) -> dict[str, Array]:
        """Return the keywords of `Scenario` for some hours, with every gap filled."""
        rows = slice(start - self.first, end - self.first)
        return {signal: table[rows] for signal, table in self._filled.items()}

    def ages(self, signal: str) -> Array:
        """Return the hours since each column's latest value, or infinity if it has had none."""
        known = ~np.isnan(self.believed[signal][::-1])
        return np.where(known.any(axis=0), known.argmax(axis=0), np.inf)

    def history_start(self) -> int:
        """Return the hour by which every signal that has values has had its first."""
        firsts = (np.isnan(self.believed[signal]).argmin(axis=0).max() for signal in TRACES)
        return self.first + int(max(firsts))

    def served(self, fleet: Fleet, start: int, end: int) -> Array:
        """Return the MW (K×N×L) that the sites served, by the best evidence there is.

        That is a site's measured load. Without it, it is the plan; or, if demand or capacity
        turned out otherwise, what the weights sent to the site, up to its capacity.
        """
        entries, traces = self.planned(start, end), self.traces(start, end)
        measured = self.known("load", start, end)
        mix = model_mix(entries.served)
        sent = np.einsum("knj,kj->kn", entries.shares, traces["demand"])
        sent = np.minimum(sent, traces["capacity"] / (mix @ fleet.parameters.resource))
        revised = np.where(np.isnan(measured), sent, measured)[..., None] * mix
        as_expected = (entries.demand == traces["demand"]).all(axis=1)
        as_expected &= (entries.capacity == traces["capacity"]).all(axis=1)
        as_planned = as_expected[:, None] & np.isnan(measured)
        return np.where(as_planned[..., None], entries.served, revised)

    @cached_property
    def believed(self) -> dict[str, Array]:
        """The signals, with NaN for the readings that are doubted."""
        return {
            signal: np.where(self.doubted[signal], np.nan, table)
            for signal, table in self.signals.items()
        }

    @cached_property
    def _filled(self) -> dict[str, Array]:
        filled = {
            signal: _with_stand_ins(
                signal, _from_past(self.believed[signal], self.lags.get(signal))
            )
            for signal in TRACES
        }
        revised = np.flatnonzero(self.entries.revised)
        filled["capacity"] = capacity = filled["capacity"].copy()
        capacity[revised + self.first_planned - self.first] = self.entries.capacity[revised]
        return filled


def _ending(mask: Mask, count: int) -> Mask:
    """Return a mask's last `count` rows, with False for those before its first."""
    return np.pad(mask[-count:], ((max(count - len(mask), 0), 0), (0, 0)))


def _last_rows(table: Array, count: int) -> Array:
    """Return at most `count` last rows. A gap in the first takes the latest value before it."""
    if len(table) <= count:
        return table
    return np.vstack(
        [held_over_gaps(table[: len(table) - count + 1])[-1], table[len(table) - count + 1 :]]
    )


def held_over_gaps(table: Array) -> Array:
    """Fill each gap with the latest value above it."""
    gaps = np.isnan(table)
    if not gaps.any():
        return table
    latest = np.maximum.accumulate(np.where(gaps, 0, np.arange(len(table))[:, None]), axis=0)
    return np.take_along_axis(table, latest, axis=0)


def _from_past(table: Array, lags: Array | None) -> Array:
    """Fill gaps as `fill_gaps` does: from whole lags earlier, or else with the latest value."""
    filled = held_over_gaps(table)
    for lag in set() if lags is None or filled is table else set(lags.astype(int).tolist()) - {1}:
        for phase in range(min(lag, len(table))):
            earlier = held_over_gaps(table[phase::lag])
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


def model_mix(served: Array) -> Array:
    """Return each model's share of a site's load. An idle site takes the whole fleet's mix."""
    for fallback in (served.sum(axis=1, keepdims=True), 1.0):
        served = np.where(served.any(axis=2, keepdims=True), served, fallback)
    return served / served.sum(axis=2, keepdims=True)
