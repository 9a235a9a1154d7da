"""A fleet file's signals as they stand at a given time. No later row counts before its hour."""

from collections.abc import Container
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from glb_gym.arrays import Array, Indices
from glb_gym.control.clock import hour_of, start_of
from glb_gym.control.layout import new_layout
from glb_gym.control.ledger import Ledger
from glb_gym.control.prometheus import MOST_HOURS, Client
from glb_gym.control.readings import AHEAD_HOURS, DEMAND_MAX_AGE, MAX_AGE, SIGNALS, Readings
from glb_gym.control.rotation import cut_hours, whole_hours
from glb_gym.data.documents import Findings, key_path, located
from glb_gym.data.fleets import review
from glb_gym.data.fleets.alignment import Span, aligned
from glb_gym.data.fleets.period import find_period
from glb_gym.data.fleets.schema import Signal, read_document
from glb_gym.data.fleets.settings import fixed_settings
from glb_gym.data.fleets.signals import QUANTITIES, Source
from glb_gym.data.traces import GAP_RULES, load_trace
from glb_gym.errors import GLBError, InputError, ScenarioError

_REVISED_HOURS = 24  # How many hours that are already known a query asks for again.
_PUBLISHED_AHEAD = ("price", "carbon")


class _Feed(NamedTuple):
    """One column of one signal, as the fleet file gives it."""

    signal: str
    column: int
    owner: str
    setting: Signal

    @property
    def key(self) -> tuple[str, int]:
        return self.signal, self.column

    @property
    def source(self) -> Source:
        """A measured load is read as a demand is."""
        return Source(self.owner, "demand" if self.signal == "load" else self.signal, self.setting)

    @property
    def place(self) -> str:
        return key_path("gateways" if self.signal == "demand" else "sites", self.owner, self.signal)


class Feeds:
    """A fleet file whose signals can be read at any time.

    A fault in the file itself is an error. A signal that cannot be read is a problem in the
    `Readings`, since the others are still of use.

    Attributes:
        tables: The file's content.
        layout: The fleet, as a scenario of one empty hour, before any weighing per MW.
        history_from: The hour of the file's `start`, before which nothing is history.
    """

    def __init__(self, path: Path, max_age: int | None = None) -> None:
        self._path, findings = path.expanduser().absolute(), Findings(path)
        self.tables = read_document(path.expanduser(), findings)
        self._settings = settings = fixed_settings(self.tables, findings)
        self._feeds = [
            _Feed(signal, column, owner, getattr(table, signal))
            for signal in SIGNALS
            for column, (owner, table) in enumerate(self._owners(signal).items())
            if getattr(table, signal) is not None
        ]
        for feed in self._feeds:
            with findings.collecting(feed.place):
                self._check(feed)
        findings.require_none()
        with located(path):
            self.layout = new_layout(settings | {"name": self.tables.name or path.stem})
        self.history_from = hour_of(self.tables.start) if self.tables.start else None
        self._max_age = self.tables.max_age if max_age is None else max_age
        self._notes = list(findings.warnings)
        if self.tables.step_minutes != 60:
            self._notes.append("The weights are decided once an hour, whatever step_minutes says.")

    def read(
        self, now: datetime, earliest: int, known: Ledger | None, skip: Container[str] = ()
    ) -> Readings:
        """Return the signals from the hour `earliest` to that of `now`, but for those to `skip`.

        `known` is what earlier calls have read. Before any, there is no load to measure.
        """
        hour, readings = hour_of(now), Readings(notes=list(self._notes))
        measured = known is not None and known.first_planned < hour
        feeds = [feed for feed in self._feeds if feed.signal not in skip]
        feeds = [feed for feed in feeds if measured or feed.signal != "load"]
        server = self.tables.prometheus
        client, sources = Client(server, self._path.parent) if server else None, {}
        for feed in feeds:
            try:
                if client and feed.setting.query:
                    sources[feed.key] = self._query(client, feed, now, known, readings)
                else:
                    sources[feed.key] = self._read_file(feed, hour)
            except (GLBError, OSError) as error:
                readings.problems[feed.key] = _first_line(error)
        period = self._period([sources[key] for key in sources if key[0] != "load"])

        hours = np.arange(earliest, hour + 1)
        for signal in (signal for signal in SIGNALS if signal not in skip):
            readings.add_empty(signal, len(hours), len(self._owners(signal)))
        for feed in feeds:
            source, values = sources.get(feed.key), pd.Series([], np.empty(0, int), float)
            try:
                if source:
                    values = self._values(feed, _on_period(source, period, hour), hour, readings)
                    values = _without_cuts(values, feed, source, known)
                    readings.sources[feed.key] = source
                    if feed.setting.file:
                        covered = np.isin(hours, whole_hours(source, hour))
                        readings.covered[feed.signal][:, feed.column] = covered
            except InputError as error:
                readings.problems[feed.key] = _first_line(error)
            later = self._read_ahead(feed, hour, readings)
            _enter(readings, feed, values, self._rate(feed, source or later), hours)
            self._set_rules(feed, readings)
        for signal, table in readings.values.items():  # The record begins with the first value.
            begun = ~np.isnan(table).all(axis=1) | (hours == hour)
            readings.values[signal] = table[begun.argmax() :]
        return readings

    def review(self, ledger: Ledger, readings: Readings) -> tuple[list[str], list[str]]:
        """Return `data check`'s view of the ledger: the likely mistakes, and the warnings."""
        traces = ledger.traces(ledger.history_start(), ledger.last + 1)
        values = {
            source: traces[signal][:, column]
            for (signal, column), source in readings.sources.items()
            if signal != "load"
        }
        complete = len(values) == sum(feed.signal != "load" for feed in self._feeds)
        found = review.findings(values, complete, self._settings, live=True)
        mistakes, doubts = review.split(found)
        return [str(mistake) for mistake in mistakes], doubts

    def _owners(self, signal: str) -> dict:
        return self.tables.gateways if signal == "demand" else self.tables.sites

    def _check(self, feed: _Feed) -> None:
        """Raise what is wrong with a signal whatever its files or its server say."""
        setting, source = feed.setting, feed.source
        if setting.query is not None:
            if self.tables.prometheus is None:
                raise ScenarioError('A query needs a server. Add [prometheus] with url = "...".')
            _answered(feed, np.ones(2), first=0).factors(self.tables.rates)
        elif setting.value is not None:
            source.factors(self.tables.rates)
        least = QUANTITIES[source.key].least
        for value in (setting.value, *(change.value for change in setting.changes)):
            if value is not None and value < least:
                raise ScenarioError(f"It is {value:g}, but must be at least {least:g}. Correct it.")

    def _read_file(self, feed: _Feed, hour: int) -> Source:
        setting = feed.setting
        if setting.file and not setting.align:  # An aligned file is from another year.
            before = start_of(hour + 1 - setting.shift_hours)
            setting = setting.model_copy(update={"reader": setting.reader | {"before": before}})
        return replace(feed.source, signal=setting).read(self._path.parent)

    def _read_ahead(self, feed: _Feed, hour: int, readings: Readings) -> Source | None:
        """Take in a file's rows for the hours to come, apart, so that their faults harm nothing."""
        if feed.signal not in _PUBLISHED_AHEAD or not feed.setting.file or feed.setting.align:
            return None
        with suppress(GLBError, OSError):
            source = self._read_file(feed, hour + AHEAD_HOURS)
            values = self._values(feed, source, hour, Readings())
            later = values.reindex(np.arange(hour + 1, hour + 1 + AHEAD_HOURS))
            empty = np.full((AHEAD_HOURS, len(self.tables.sites)), np.nan)
            readings.ahead.setdefault(feed.signal, empty)[:, feed.column] = later
            if values.index.min() > hour:
                readings.early.add(feed.key)
            return source
        return None

    def _query(
        self, client: Client, feed: _Feed, now: datetime, known: Ledger | None, readings: Readings
    ) -> Source:
        """Ask for a demand's value now, and for the hours that are over."""
        query, first = str(feed.setting.query), hour_of(now) - MOST_HOURS
        if known is not None:
            latest = known.last - known.ages(feed.signal)[feed.column]
            first = int(max(first, latest - _REVISED_HOURS))
        values, problem = client.since(query, first, now, with_present=feed.signal == "demand")
        if problem:
            readings.problems[feed.key] = problem
        return _answered(feed, values, first)

    def _period(self, sources: list[Source]) -> Span | None:
        """Return the period onto which `evaluate` would align traces, if any asks for that."""
        if any(source.signal.align for source in sources):
            with suppress(InputError):
                return find_period(self.tables, sources, Findings(self._path))[0]
        return None

    def _values(self, feed: _Feed, source: Source, hour: int, readings: Readings) -> pd.Series:
        """Return a source's values by hour. A constant has this hour's, and joins `readings`."""
        scale, rate = source.factors(self.tables.rates)
        if source.trace is None:
            row = np.full(len(self._owners(feed.signal)), np.nan)
            constants = readings.constants.setdefault(feed.signal, row)
            constants[feed.column] = (feed.setting.value or 0.0) * scale * rate
            return pd.Series(constants[feed.column], [hour])
        if feed.setting.query is None:
            readings.notes += [f"{feed.place}: {warning}" for warning in source.trace.warnings]
        series = source.trace.values.dropna()
        hours = pd.DatetimeIndex(series.index).tz_convert(None).to_numpy().astype("datetime64[h]")
        return pd.Series(series.to_numpy(float) * scale * rate, hours.astype(np.int64))

    def _rate(self, feed: _Feed, source: Source | None) -> float | None:
        """Return what turns a change's value into the scenario's unit, if that is known."""
        if feed.signal != "price":
            return 1.0
        try:
            return None if source is None else source.factors(self.tables.rates).rate
        except InputError:
            return None

    def _set_rules(self, feed: _Feed, readings: Readings) -> None:
        """Say how old a feed may be, and how its gaps are filled."""
        setting, (signal, column) = feed.setting, feed.key
        usual = [DEMAND_MAX_AGE] if signal == "demand" else [setting.max_gap, self.tables.max_gap]
        limits = setting.max_age, self._max_age, *usual, MAX_AGE
        readings.max_ages[signal][column] = next(limit for limit in limits if limit is not None)
        gap_rule = setting.long_gaps or self.tables.long_gaps or "hold"
        readings.lags[signal][column] = GAP_RULES[gap_rule]


def _answered(feed: _Feed, values: Array, first: int) -> Source:
    """Return a query's hourly values from the hour `first` on, read in its stated unit."""
    hours = pd.date_range(start_of(first), periods=len(values), freq="h")
    series = pd.Series(values, hours, name="query")
    settings = {"unit": feed.setting.reader["unit"], "cumulative": False, "stamp": "beginning"}
    return replace(feed.source, trace=load_trace(series, "demand", **settings))


def _on_period(source: Source, period: Span | None, hour: int) -> Source:
    """Align a trace that asks for it: onto the fleet's period, or else so as to cover `hour`."""
    if source.trace is None or source.span is None or not source.signal.align:
        return source
    present = Span(start_of(hour), start_of(hour + 1))
    placed = source
    for span in filter(None, (period, present)):
        if moved := aligned(source.trace.values, span, source.signal.align):
            placed = source.moved(*moved)
            if placed.span and placed.span.overlap(present):
                break
    return placed


def _without_cuts(read: pd.Series, feed: _Feed, source: Source, known: Ledger | None) -> pd.Series:
    """Keep the part of an hour that is left in a file from replacing the whole."""
    if source.trace is None or not feed.setting.file:
        return read
    values = read.to_numpy(copy=True)
    for hour, much_lost in cut_hours(source):
        row = read.index == hour
        old = np.nan if known is None else known.remembered(feed.signal, hour)[feed.column]
        if source.trace.unit in ("requests/h", "tokens/h"):  # A part can only count too few.
            values[row] = np.nan if much_lost else np.fmax(values[row], old)
        # An hour that was last read while it ran is itself a part, unless it was published ahead.
        elif known and not np.isnan(old) and (hour < known.last or feed.signal in _PUBLISHED_AHEAD):
            values[row] = np.nan
    return pd.Series(values, read.index).dropna()


def _enter(
    readings: Readings, feed: _Feed, values: pd.Series, rate: float | None, hours: Indices
) -> None:
    """Fill a feed's column for some `hours` with its values, and then with its `changes`.

    The first row takes the latest of all the values up to its hour.
    """
    column = readings.values[feed.signal][:, feed.column]
    vouched = readings.vouched[feed.signal][:, feed.column]
    is_load = feed.signal == "load"
    last = hours[-1] - is_load  # A load is known only once its hour is over, and is never held.
    values = values[values.index <= last]
    column[np.maximum(values.index - hours[0], 0)] = values
    vouched[:] = feed.setting.value is not None
    if rate is None:
        return
    for end in (hour_of(change.end) for change in feed.setting.changes if not is_load):
        if len(before := values[values.index <= end]):  # A gap after it must not prolong a change.
            column[hours == end] = before.iloc[-1]
    for change in feed.setting.changes:
        during = (hours >= hour_of(change.start)) & (hours < min(hour_of(change.end), last + 1))
        column[during], vouched[during] = change.value * rate, True


def _first_line(error: Exception) -> str:
    return str(error).partition("\n")[0].rstrip(".") + "."
