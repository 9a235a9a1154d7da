"""A fleet file's signals as they stand at a given time. No later row counts before its hour."""

from collections.abc import Container
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from glb_gym.arrays import Array, Indices, Mask
from glb_gym.control.clock import hour_of, start_of
from glb_gym.control.layout import new_layout
from glb_gym.control.ledger import Ledger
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

if TYPE_CHECKING:
    from glb_gym.control.prometheus import Client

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


class _Values(NamedTuple):
    """A feed's values in the scenario's units, and the hour of each, in order."""

    hours: Indices
    values: Array


_NO_VALUES = _Values(np.empty(0, int), np.empty(0))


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
                self._check(feed, has_server=bool(self.tables.prometheus))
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
        queried = any(feed.setting.query for feed in feeds)
        client = self._client() if queried else None
        sources: dict[int, Source] = {}
        for index, feed in enumerate(feeds):
            try:
                if client and feed.setting.query:
                    sources[index] = self._query(client, feed, now, known, readings)
                else:
                    sources[index] = self._read_file(feed, hour)
            except (GLBError, OSError) as error:
                readings.problems[feed.key] = _first_line(error)
        period = self._period([sources[i] for i in sources if feeds[i].signal != "load"])

        columns, covered, vouched = {}, {}, {}
        for index, feed in enumerate(feeds):
            source, values = sources.get(index), _NO_VALUES
            try:
                if source:
                    values = self._values(feed, _on_period(source, period, hour), hour, readings)
                    values = _without_cuts(values, feed, source, known)
                    readings.sources[feed.key] = source
                    if feed.setting.file:
                        covered[feed.key] = whole_hours(source, hour)
            except InputError as error:
                readings.problems[feed.key] = _first_line(error)
            if (later := self._read_ahead(feed, hour, readings)) and source is None:
                source = later
            columns[feed.key] = _changed(values, feed, self._rate(feed, source), earliest, hour)
            vouched[feed.key] = _stated_hours(feed, earliest, hour)
            self._set_rules(feed, readings)
        for signal in (signal for signal in SIGNALS if signal not in skip):
            count = len(self._owners(signal))
            readings.values[signal] = _table(signal, columns, count, earliest, hour)
            readings.covered[signal] = _marks(signal, covered, count, earliest, hour)
            readings.vouched[signal] = _marks(signal, vouched, count, earliest, hour)
            readings.max_ages.setdefault(signal, np.full(count, np.inf))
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

    def _check(self, feed: _Feed, has_server: bool) -> None:
        """Raise what is wrong with a signal whatever its files or its server say."""
        setting, source = feed.setting, feed.source
        if setting.query is not None:
            if not has_server:
                raise ScenarioError('A query needs a server. Add [prometheus] with url = "...".')
            _answered(feed, np.ones(2), first=0).factors(self.tables.rates)
        elif setting.value is not None:
            source.factors(self.tables.rates)
        least = QUANTITIES[source.key].least
        for value in (setting.value, *(change.value for change in setting.changes)):
            if value is not None and value < least:
                raise ScenarioError(f"It is {value:g}, but must be at least {least:g}. Correct it.")

    def _client(self) -> "Client":
        from glb_gym.control.prometheus import Client  # Loads requests.

        assert self.tables.prometheus is not None
        return Client(self.tables.prometheus, self._path.parent)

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
            hours, values = self._values(feed, source, hour, Readings())
            later = (hours > hour) & (hours <= hour + AHEAD_HOURS)
            empty = np.full((AHEAD_HOURS, len(self.tables.sites)), np.nan)
            table = readings.ahead.setdefault(feed.signal, empty)
            table[hours[later] - hour - 1, feed.column] = values[later]
            if hours[0] > hour:
                readings.early.add(feed.key)
            return source
        return None

    def _query(
        self, client: "Client", feed: _Feed, now: datetime, known: Ledger | None, readings: Readings
    ) -> Source:
        """Ask for a demand's value now, and for the hours that are over."""
        from glb_gym.control.prometheus import MOST_HOURS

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
        if not any(source.signal.align for source in sources):
            return None
        try:
            return find_period(self.tables, sources, Findings(self._path))[0]
        except InputError:
            return None

    def _values(self, feed: _Feed, source: Source, hour: int, readings: Readings) -> _Values:
        """Return a source's values. A constant has this hour's, and joins the `readings`."""
        scale, rate = source.factors(self.tables.rates)
        if source.trace is None:
            row = np.full(len(self._owners(feed.signal)), np.nan)
            constants = readings.constants.setdefault(feed.signal, row)
            constants[feed.column] = (feed.setting.value or 0.0) * scale * rate
            return _Values(np.array([hour]), constants[[feed.column]])
        if feed.setting.query is None:
            readings.notes += [f"{feed.place}: {warning}" for warning in source.trace.warnings]
        series = source.trace.values.dropna()
        hours = pd.DatetimeIndex(series.index).tz_convert(None).to_numpy().astype("datetime64[h]")
        return _Values(hours.astype(np.int64), series.to_numpy(float) * scale * rate)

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
        setting, count = feed.setting, len(self._owners(feed.signal))
        usual = [setting.max_gap, self.tables.max_gap, MAX_AGE]
        usual = [DEMAND_MAX_AGE] if feed.signal == "demand" else usual
        limits = setting.max_age, self._max_age, *usual
        max_ages = readings.max_ages.setdefault(feed.signal, np.full(count, np.inf))
        max_ages[feed.column] = next(limit for limit in limits if limit is not None)
        lags = readings.lags.setdefault(feed.signal, np.ones(count))
        lags[feed.column] = GAP_RULES[setting.long_gaps or self.tables.long_gaps or "hold"]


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


def _without_cuts(read: _Values, feed: _Feed, source: Source, known: Ledger | None) -> _Values:
    """Keep the part of an hour that is left in a file from replacing the whole."""
    if source.trace is None or not feed.setting.file:
        return read
    values = read.values.copy()
    for hour, much_lost in cut_hours(source):
        row = read.hours == hour
        old = np.nan if known is None else known.remembered(feed.signal, hour)[feed.column]
        if source.trace.unit in ("requests/h", "tokens/h"):  # A part can only count too few.
            values[row] = np.nan if much_lost else np.fmax(values[row], old)
        # An hour that was last read while it ran is itself a part, unless it was published ahead.
        elif known and not np.isnan(old) and (hour < known.last or feed.signal in _PUBLISHED_AHEAD):
            values[row] = np.nan
    return _Values(read.hours[~np.isnan(values)], values[~np.isnan(values)])


def _stated_hours(feed: _Feed, earliest: int, hour: int) -> Indices:
    """Return the hours whose values stand in the fleet file itself."""
    hours = np.arange(earliest, hour + 1)
    stated = np.full(len(hours), feed.setting.value is not None)
    for change in feed.setting.changes:
        stated |= (hours >= hour_of(change.start)) & (hours < hour_of(change.end))
    return hours[stated]


def _changed(known: _Values, feed: _Feed, rate: float | None, earliest: int, hour: int) -> _Values:
    """Return the values that count at `hour`, followed by those of the signal's `changes`."""
    is_load = feed.signal == "load"
    last = hour - is_load  # A load is known only once its hour is over, and is never held.
    kept = known.hours <= last
    hours, values = [known.hours[kept]], [known.values[kept]]
    changes = [] if rate is None else feed.setting.changes
    for end in (hour_of(change.end) for change in changes if not is_load):
        before = np.flatnonzero(known.hours <= end)
        if len(before) and earliest <= end <= last:  # A gap after it must not prolong a change.
            hours.append(np.array([end]))
            values.append(known.values[before[-1:]])
    for change in changes:
        hours.append(
            np.arange(max(hour_of(change.start), earliest), min(hour_of(change.end), last + 1))
        )
        values.append(np.full(len(hours[-1]), change.value * (rate or 1.0)))
    return _Values(np.concatenate(hours), np.concatenate(values))


def _table(
    signal: str, columns: dict[tuple[str, int], _Values], count: int, earliest: int, hour: int
) -> Array:
    """Lay a signal's columns side by side. Of several values for one row, the last one stays."""
    chosen = {column: values for (name, column), values in columns.items() if name == signal}
    first = min((hours.min(initial=hour) for hours, _ in chosen.values()), default=hour)
    first = max(first, earliest)
    table = np.full((hour + 1 - first, count), np.nan)
    for column, (hours, values) in chosen.items():
        table[np.maximum(hours - first, 0), column] = values
    return table


def _marks(
    signal: str, columns: dict[tuple[str, int], Indices], count: int, earliest: int, hour: int
) -> Mask:
    """Mark each column's hours in a table that runs from `earliest` to `hour`."""
    marks = np.zeros((hour + 1 - earliest, count), bool)
    for (name, column), hours in columns.items():
        if name == signal:
            marks[hours[(hours >= earliest) & (hours <= hour)] - earliest, column] = True
    return marks


def _first_line(error: Exception) -> str:
    return str(error).partition("\n")[0].rstrip(".") + "."
