"""`Controller`: read the signals, bring the books up to date, and let the agent decide the hour."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from threading import RLock
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from glb_gym.agents import make_agent
from glb_gym.agents.registry import name_of
from glb_gym.control import books, layout
from glb_gym.control.alerts import budget_alerts, load_alerts, signal_alerts
from glb_gym.control.clock import WEEK_HOURS, Time, check_jump, hour_of, spell, utc_time
from glb_gym.control.controls import Controls
from glb_gym.control.ledger import Ledger
from glb_gym.control.memory import identity_of
from glb_gym.control.metrics import METRICS, failure_noted, write_metrics
from glb_gym.control.plan import Alert, Plan
from glb_gym.control.planning import plan_hour, require_online
from glb_gym.control.proxies import Proxy
from glb_gym.control.readings import Readings, owners
from glb_gym.control.state import State, load_state, save_state
from glb_gym.errors import EpisodeError, InputError
from glb_gym.evaluation.result import Result
from glb_gym.files import locked
from glb_gym.model import Scenario, checks
from glb_gym.outputs import Output, check_outputs

if TYPE_CHECKING:
    from glb_gym.control.feeds import Feeds

PERIOD_HOURS = 720
YEAR_HOURS = 8784
"""The longest period, history, and time between two calls."""
LOCK_SECONDS = 60.0
MAX_SHARES = 30_000_000
"""The most sites × gateways × hours in a period. A call holds several such tables in memory."""

_KEPT_HOURS = YEAR_HOURS + 1  # Before a period. The first row carries the latest of all older ones.
_UPGRADED = (
    "This period ends under the settings that it began with. New defaults apply to the next."
)


class Controller:
    """Runs an online agent on a real fleet, one hour at a time, and keeps the books.

    By default it keeps a reserve for a rise in demand and for the loss of a site. With
    `headroom=0`, `max_shift=1` and `min_share=0` it decides exactly as `evaluate` does over a
    period, whether one object or a new process takes each hour.

    Args:
        fleet: A fleet file, whose signals are then read at each call. Or a `Scenario`, which gives
            the sites, routes and weights. Of its traces, only `capacity`, `pue` and
            `offsite_water` are used, where they are constant.
        state: The file that holds the books between calls. With None they stay in this object.
        agent: Whatever `evaluate` takes, but for an oracle.
        period_hours: The span over which footprints are balanced. By default that of the state,
            or 720.
        headroom: The share of each site's capacity that plans leave free, in place of the reserve
            for a rise in demand. 0 means no reserve of any kind. By default the fleet file's.
        max_age: The hours for which a signal's latest value may stand in without an alert. By
            default the fleet file's, or 6, and 2 for a demand.
        max_shift: The largest share of a gateway's traffic that one decision may move, unless
            capacity needs more. By default the fleet file's, or 0.2, and 0.5 with caps.
        min_share: The least share of each gateway's traffic for every open site that is up and has
            room. By default the fleet file's, or a small part of its share of the capacity.
        max_requests: The requests that each site can hold at once. Plans then have caps, which the
            proxy must enforce, in place of a reserve. By default the fleet file's.
        revise: As `decide` takes it, for every call.
        dry_run: Likewise.
        metrics: Likewise.

    Example:
        >>> from glb_gym import load_scenario
        >>> day = load_scenario("synthetic", hours=24, sites=3)
        >>> controller = Controller(day, agent="eglb", period_hours=24)
        >>> for hour in range(24):
        ...     plan = controller.decide(
        ...         f"2024-01-01T{hour:02}:00Z",
        ...         price=day.price[hour],
        ...         carbon=day.carbon[hour],
        ...         water=day.water[hour],
        ...         offsite_water=day.offsite_water[hour],
        ...         demand=day.demand[hour],
        ...     )
        >>> plan.shares.sum(axis=0), controller.periods()[-1].hours
        (array([1., 1., 1.]), 24)
    """

    def __init__(
        self,
        fleet: Scenario | str | os.PathLike[str],
        state: str | os.PathLike[str] | None = None,
        *,
        agent: Any = "eglb-plus",
        period_hours: int | None = None,
        headroom: float | None = None,
        max_age: int | None = None,
        max_shift: float | None = None,
        min_share: float | None = None,
        max_requests: Sequence[int | None] | None = None,
        revise: bool = False,
        dry_run: bool = False,
        metrics: str | os.PathLike[str] | None = None,
    ) -> None:
        if period_hours is not None:
            period_hours = checks.whole("period_hours", period_hours, 1, YEAR_HOURS)
        if max_age is not None:
            max_age = checks.whole("max_age", max_age, 0)
        self._period_hours, self._max_age = period_hours, max_age
        self._revise, self._dry_run, self._metrics = revise, dry_run, metrics

        given = {"headroom": headroom, "max_shift": max_shift, "min_share": min_share}
        controls: dict[str, Any] = given | {"max_requests": max_requests}
        self.feeds: Feeds | None = None
        if isinstance(fleet, Scenario):
            self._layout, self._constants = layout.new_layout(fleet.arguments()), _constants(fleet)
        elif isinstance(fleet, str | os.PathLike):
            from glb_gym.control import feeds  # Loads the trace reader.

            self.feeds = feeds.Feeds(Path(fleet), max_age)
            self._layout = self.feeds.layout
            in_file = controls_in(self.feeds.tables)
            controls |= {name: in_file[name] for name in controls if controls[name] is None}
        else:
            raise InputError(f"fleet must be a Scenario or a fleet file's path, not {fleet!r:.60}.")
        self._per_mw = self.feeds is not None and self.feeds.tables.compares_per_mw
        self._stated = layout.to_json(self._layout) | {"per_mw": self._per_mw}
        self._controls = Controls.checked(self._layout.fleet, **controls)

        self._agent = make_agent(agent) if isinstance(agent, str | os.PathLike) else agent
        require_online(self._agent)
        self._path = None if state is None else Path(state).expanduser().resolve()
        if self._path and self._path.exists() and not self._path.is_file():
            raise InputError(f"The state {state} is not a regular file. Name a file to keep it in.")
        self._kept: State | None = None
        self._thread_lock, self._holds_file = RLock(), False

    def decide(
        self,
        time: Time | None = None,
        *,
        price: ArrayLike | None = None,
        carbon: ArrayLike | None = None,
        water: ArrayLike | None = None,
        demand: ArrayLike | None = None,
        offsite_water: ArrayLike | None = None,
        capacity: ArrayLike | None = None,
        pue: ArrayLike | None = None,
        load: ArrayLike | None = None,
        new_period: bool = False,
        revise: bool = False,
        dry_run: bool = False,
        metrics: str | os.PathLike[str] | None = None,
        proxy: Proxy | None = None,
    ) -> Plan:
        """Return the plan for the hour that holds `time`, and put it on the books.

        A signal is one number, this hour's row, or a table whose last row is this hour. Its earlier
        rows are the history, and revise what is booked. NaN, like a signal that is left out, means
        that the latest value stands. A DataFrame or a Series is read by its labels and its times.
        An hour that is already decided gets the same plan again, unless a capacity has changed, or
        that plan had a signal's alert and the signals are new.

        Args:
            time: By default the present. A time with no zone is UTC.
            price: $/MWh at each site.
            carbon: t/MWh.
            water: m³ per MWh of server energy.
            demand: MW at each gateway.
            offsite_water: m³ per MWh drawn from the grid.
            capacity: MW.
            pue: Facility energy over server energy.
            load: The MW of demand that each site really served. Its last row is the hour *before*.
            new_period: If the fleet or `period_hours` has changed, close the period and begin
                another, instead of refusing.
            revise: Decide the hour again in any case. The books count each plan for its minutes.
            dry_run: Only return the plan, and write nothing.
            metrics: A file for the outcome, in Prometheus's text format.
            proxy: The proxy that will get the plan. Its host names are looked up, the state keeps
                their last addresses, and its alerts join the plan's.

        Raises:
            InputError: If the fleet has changed or the time looks wrong, or as its subclass
                `FormatError` if the state is damaged. The state is then left as it was.
        """
        given = {"price": price, "carbon": carbon, "water": water, "demand": demand, "pue": pue}
        given |= {"offsite_water": offsite_water, "capacity": capacity, "load": load}
        arrays = {signal: value for signal, value in given.items() if value is not None}
        dry_run = dry_run or self._dry_run
        metrics = None if dry_run else metrics or self._metrics
        check_outputs([Output("metrics", Path(metrics).expanduser() if metrics else None, METRICS)])
        lock = self._thread_lock if dry_run else self.locked()
        with failure_noted(metrics, self._layout.name), lock:
            now = utc_time(time)  # Only now, since waiting for the lock takes time.
            old = self._stored()
            state, notes = self._state_for(old, hour_of(now), new_period)
            if self._path and not dry_run:
                check_jump(hour_of(now), old.ledger.next_hour - 1 if old else None, new_period)
            readings = self._read(state, now, arrays)
            readings.notes[:0] = notes
            last = old.plan if old else None
            advanced = self._advanced(state, readings, now, last, revise or self._revise)
            state = advanced or state
            assert state.plan is not None
            plan = Plan.from_dict(state.plan.to_dict())  # A copy, which the caller may change.
            addresses = old.addresses if old else {}
            if proxy is not None:
                alerts = *proxy.look_up(addresses), *proxy.rounding_alerts(plan)
                plan = replace(plan, alerts=plan.alerts + alerts)
                addresses = dict(proxy.addresses) or addresses
            if not dry_run and (advanced or addresses != state.addresses):
                self._store(replace(state, addresses=addresses))
            if metrics is not None:
                write_metrics(metrics, state, plan)
        return plan

    def periods(self) -> list[books.Period]:
        """Return each period's totals, the present one last."""
        state = self._stored()
        return [] if state is None else books.periods_of(state)

    def result(self, previous: bool = False) -> Result:
        """Return the present period so far, or the `previous` one, for plots and the report."""
        if (state := self._stored()) is None:
            raise EpisodeError("No hour is booked yet. Call decide() first.")
        return books.result_of(state, previous)

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other calls away from the state, as while a plan is handed to a proxy."""
        with self._thread_lock:
            if self._path is None or self._holds_file:
                yield
                return
            refusal = (
                f"Another call has held the lock on {self._path} for {LOCK_SECONDS:g} seconds. "
                "Let it finish, or end it: its lock ends with it."
            )
            with locked(self._path.with_name(f"{self._path.name}.lock"), refusal, LOCK_SECONDS):
                self._holds_file = True
                try:
                    yield
                finally:
                    self._holds_file = False

    def _store(self, state: State) -> None:
        if self._path is None:
            self._kept = state
        else:
            save_state(self._path, state)

    def _stored(self) -> State | None:
        if self._path is None:
            return self._kept
        return load_state(self._path) if self._path.exists() else None

    def _state_for(self, old: State | None, hour: int, new_period: bool) -> tuple[State, list[str]]:
        """Return the state to go on from, and notes on it."""
        period_hours = self._period_hours or (old.period_hours if old else PERIOD_HOURS)
        _require_room(self._layout, period_hours, old)
        new = State(
            self._layout, self._stated, hour, period_hours, Ledger.empty(self._layout.fleet, hour)
        )
        if old is None:
            return new, []
        where, last = self._path or "The state", old.ledger.next_hour - 1
        if hour < last:
            raise InputError(
                f"The clock has run backwards: it is {spell(hour)}, but {where} has already "
                f"decided {spell(last)}. Correct the clock or the time given. If that later time "
                "was the wrong one, restore the state from a backup, or move it away. To preview "
                "an hour, use --dry-run."
            )
        if hour - last > YEAR_HOURS:
            raise InputError(
                f"The clock has jumped by over a year: it is {spell(hour)}, and {where} last "
                f"decided {spell(last)}. Correct the clock, or move the state away to begin anew."
            )
        changes = layout.changes(old.stated, self._stated)
        what = "fleet" if changes else "period"
        if period_hours != old.period_hours:
            changes.append(f"a period was {old.period_hours} hours and is {period_hours}")
        paused = hour - last > (WEEK_HOURS if new_period else max(WEEK_HOURS, period_hours))
        if not (changes or paused):
            notes = [_UPGRADED] * (old.stated.keys() != self._stated.keys())
            if old.stated != self._stated:  # Only its name follows the file within a period.
                old = replace(old, layout=old.layout.replace(name=self._layout.name))
            return replace(old, stated=self._stated), notes
        change = f"The {what} has changed since {spell(last)}: {'; '.join(changes)}."
        if changes and not new_period:
            raise InputError(
                f"{change} Undo that, or pass --new-period (new_period=True in Python) to close "
                f"the period in {where}, keep its totals, and begin another."
            )
        ledger = old.ledger
        if paused:
            change = f"The hours since the call at {spell(last)} are not booked."
        else:  # An hour that was already decided moves to the new period, so that it counts once.
            ledger = ledger.with_readings(Readings(lags=ledger.lags), hour, ledger.first)
            ledger = ledger.until(hour, old.plan)
        periods = books.periods_of(replace(old, ledger=ledger))
        closed = tuple(replace(period, hours_left=0).to_dict() for period in periods)
        return replace(new, closed=closed), [f"{change} A new period begins."]

    def _advanced(
        self, state: State, readings: Readings, now: datetime, last: Plan | None, revise: bool
    ) -> State | None:
        """Return the state after the present hour is decided, or None if the `last` plan stands."""
        hour, fleet, identity = hour_of(now), self._layout.fleet, identity_of(self._agent)
        earlier = state.ledger.with_readings(readings, hour, state.period_start - _KEPT_HOURS)
        earlier = earlier.until(hour, state.plan)
        ledger = earlier.screened(fleet, readings).with_spill(state.plan, hour)
        mistakes, remarks = self.feeds.review(ledger, readings) if self.feeds else ([], [])
        if mistakes and last is None:  # Once the books are open, nothing stops the weights.
            raise InputError("\n".join(mistakes))
        alerts = [*signal_alerts(fleet, ledger, earlier, readings)]
        alerts += [Alert("signal", mistake) for mistake in mistakes]
        notes = readings.notes + remarks + self._differences(state, readings, hour, identity)

        booked = state.ledger.planned(hour, hour + 1) if hour < state.ledger.next_hour else None
        if booked is not None:
            if not (revise or _is_outdated(state, ledger, alerts)):
                return None
            notes.append(f"The hour was decided again at {now:%H:%M} UTC.")
        begun = state.plan and state.period_start
        memory = state.memory if identity == state.identity else None
        state = replace(
            state, ledger=ledger, constants=readings.constants, identity=identity, memory=memory
        )
        state = _rolled_over(state, hour)
        if state.period_start != begun:  # A period keeps its layout, whatever is drained later.
            weighed = layout.per_mw(self._layout, state.full_capacity()) if self._per_mw else None
            state = replace(state, layout=weighed or self._layout)

        history_from = self.feeds.history_from if self.feeds else None
        plan, entry, memory = plan_hour(self._agent, state, last, self._controls, history_from)
        alerts += [*load_alerts(fleet, state.ledger, state.plan), *plan.alerts]
        if booked is not None and last is not None:
            entry = entry.after(booked, last, (now - plan.time) / timedelta(hours=1))
        state = replace(state, ledger=state.ledger.with_entries(entry), plan=plan, memory=memory)
        if fleet.budgets is not None:
            alerts += budget_alerts(books.sum_up(state, state.period_start))
        return replace(state, plan=replace(plan, alerts=tuple(alerts), notes=tuple(notes)))

    def _read(self, state: State, now: datetime, arrays: dict[str, Any]) -> Readings:
        """Return the signals that are given, and the fleet's own for the others."""
        if self.feeds is None:
            readings = Readings(constants=self._constants)
            for signal, old in state.constants.items():  # An edit holds for the present hour too.
                new = self._constants.get(signal, old)
                readings.values[signal] = np.where(new == old, np.nan, new)[None]
        else:
            earliest = state.period_start - _KEPT_HOURS
            known = state.ledger if state.plan else None
            readings = self.feeds.read(now, earliest, known, skip=arrays)
        readings.add_arrays(self._layout.fleet, arrays, hour_of(now))
        readings.limit_ages(self._layout.fleet, self._max_age)
        return readings

    def _differences(
        self, state: State, readings: Readings, hour: int, identity: str | None
    ) -> list[str]:
        """Return notes on what has happened since the last call, and needs no mending."""
        if state.plan is None:
            return []
        notes, first = [], state.ledger.next_hour
        if (missed := hour - first) > 0:
            notes.append(
                f"Missed {missed} hour{'s' * (missed > 1)} from {spell(first)}, now booked at the "
                "weights that were in force."
            )
        if (agent := name_of(self._agent)) != state.plan.agent:
            notes.append(f"The agent has changed: {agent} takes over from {state.plan.agent}.")
        elif state.identity not in (None, identity):
            notes.append(
                f"The settings or weights of {agent} have changed, so it was played through the "
                "period again."
            )
        for signal in (name for name in readings.constants if name in state.constants):
            old, new = state.constants[signal], readings.constants[signal]
            notes += [
                f"The {signal} of {owners(self._layout.fleet, signal)[column]} has changed from "
                f"{old[column]:g} to {new[column]:g}. Hours that are booked keep the old value."
                for column in np.flatnonzero(np.abs(new - old) > 0)
            ]
        return notes


def controls_in(tables: Any) -> dict[str, Any]:
    """Return the keywords of `Controller` that a fleet file's tables set."""
    controls = {name: getattr(tables, name) for name in ("headroom", "max_shift", "min_share")}
    return controls | {"max_requests": [site.max_requests for site in tables.sites.values()]}


def _constants(scenario: Scenario) -> dict[str, np.ndarray]:
    """Return a scenario's capacity, PUE and off-site water, with NaN for a site where it varies."""
    traces = {signal: getattr(scenario, signal) for signal in ("capacity", "pue", "offsite_water")}
    return {
        signal: np.where((trace == trace[0]).all(axis=0), trace[0], np.nan)
        for signal, trace in traces.items()
    }


def _rolled_over(state: State, hour: int) -> State:
    """Move on to the period that holds `hour`. The one before it stays open to revisions."""
    start = hour - (hour - state.period_start) % state.period_hours
    if start == state.period_start:
        return state
    previous = start - state.period_hours
    closing = range(state.ledger.first_planned, previous, state.period_hours)
    closed = (*state.closed, *(books.sum_up(state, first).to_dict() for first in closing))
    ledger = state.ledger.since(start - _KEPT_HOURS, previous)
    state = replace(state, period_start=start, previous_layout=state.layout, memory=None)
    return replace(state, closed=closed, ledger=ledger)


def _is_outdated(state: State, ledger: Ledger, alerts: list[Alert]) -> bool:
    """Tell whether a capacity has changed since the plan, or its bad signals have."""
    assert state.plan is not None
    if (ledger.traces(ledger.last, ledger.last + 1)["capacity"][0] != state.plan.capacity).any():
        return True
    raised = [alert for alert in state.plan.alerts if alert.kind == "signal"]
    old, new = state.ledger.signals, ledger.signals
    same = (np.array_equal(old[signal], new[signal], equal_nan=True) for signal in new)
    return bool(raised) and not (alerts == raised and all(same))


def _require_room(layout: Scenario, period_hours: int, old: State | None) -> None:
    """Refuse a period whose weights would not fit in memory. One that is running goes on."""
    size = layout.allowed.size * period_hours
    if size > max(MAX_SHARES, old.layout.allowed.size * old.period_hours if old else 0):
        raise InputError(
            f"{len(layout.sites):,} sites, {len(layout.gateways):,} gateways and a period of "
            f"{period_hours:,} hours make {size:,} weights, and the limit is {MAX_SHARES:,}. Merge "
            f"gateways, or set --period-hours to at most {MAX_SHARES // layout.allowed.size}."
        )
