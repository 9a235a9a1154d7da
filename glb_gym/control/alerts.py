"""What an operator must be told about the present hour."""

from collections.abc import Iterator
from itertools import compress

import numpy as np

from glb_gym.arrays import Array, Mask
from glb_gym.control import screening
from glb_gym.control.books import Period
from glb_gym.control.capacity import fair_fit
from glb_gym.control.clock import hour_of, spell
from glb_gym.control.ledger import Ledger
from glb_gym.control.plan import Alert, Plan
from glb_gym.control.readings import MAX_AGE, SIGNALS, Readings, owners
from glb_gym.model import Fleet

_STAND_INS = {
    "capacity": "The site is taken to have no capacity.",
    "demand": "The books count none of it yet.",
    "load": "The books take the load that the weights sent there.",
}
_HIGHEST = "The highest of the other sites' stands in, if they have any."
_FROZEN = "It has stopped changing, so its feed may be frozen."
_TOLERANCE = 1.001
_BUSY = 0.1  # The share of its capacity above which a site cannot have served nothing.


def signal_alerts(
    fleet: Fleet, ledger: Ledger, earlier: Ledger, readings: Readings
) -> Iterator[Alert]:
    """Yield an alert for each signal that could not be read, is not believed, or is too old.

    `earlier` holds the last call's doubts.
    """
    for signal in SIGNALS:
        ages, limits = ledger.ages(signal), readings.max_ages[signal]
        doubts = _doubts(signal, ledger, earlier)
        if signal == "demand":
            frozen = np.flatnonzero(screening.frozen(ledger.believed[signal])).tolist()
            doubts = dict.fromkeys(frozen, _FROZEN) | doubts
        for column, name in enumerate(owners(fleet, signal)):
            problem, age = readings.problems.get((signal, column)), ages[column]
            if (signal, column) in readings.early and age == 0:
                problem = None
            problem = problem or doubts.get(column) or _age_problem(signal, age, limits[column])
            if not problem:
                continue
            remedy = _STAND_INS.get(signal, _HIGHEST)
            if age < np.inf and signal != "load":
                remedy = f"Its sound values up to {spell(ledger.last - int(age))} are used."
            yield Alert("signal", f"The {signal} of {name}: {problem} {remedy}")
    yield from _idle_sites(fleet, ledger)


def _age_problem(signal: str, age: float, limit: float) -> str | None:
    is_load = signal == "load"  # It is optional, and can be known only once its hour is over.
    if age - is_load <= limit:
        return None
    if age == np.inf:
        return None if is_load else "It has no value."
    return f"It is too old: {age:.0f} hours, and max_age is {limit:g}."


def _doubts(signal: str, ledger: Ledger, earlier: Ledger) -> dict[int, str]:
    """Describe a column's last doubted reading, if it is its newest, or is booked and new."""
    table, doubted, problems = ledger.signals[signal], ledger.doubted[signal], {}
    for column in np.flatnonzero(doubted.any(axis=0)).tolist():
        news = doubted[:, column] & ~earlier.doubted[signal][:, column]
        news[: ledger.first_planned - ledger.first] = False
        newest = np.flatnonzero(~np.isnan(table[:, column]))[-1]
        news[newest] = doubted[newest, column]
        if not news.any():
            continue
        row = np.flatnonzero(news)[-1]
        value, when = table[row, column], spell(ledger.first + int(row))
        if screening.impossible(signal, value):
            least, greatest = screening.POSSIBLE[signal]
            bound = f"at least {least:g}" if value < least else f"at most {greatest:g}"
            problems[column] = (
                f"It cannot be {value:g}, as at {when}: it is {bound}. Check its unit."
            )
        elif signal == "load":
            problems[column] = (
                f"It cannot be {value:g} MW, as at {when}, for its capacity and demand."
            )
        else:
            problems[column] = (
                f"It leaps to {value:g} at {when}. Correct or delete the row or, if it is true, "
                "give that value in the signal's changes."
            )
    return problems


def _idle_sites(fleet: Fleet, ledger: Ledger) -> Iterator[Alert]:
    """Yield an alert for each busy site that measured no load. It or its meter may be dead."""
    hour = ledger.last - 1
    if hour >= ledger.first_planned:
        entries = ledger.planned(hour, hour + 1)
        busy = entries.served[0].sum(axis=1) > _BUSY * entries.capacity[0]
        for site in compress(fleet.sites, busy & (ledger.known("load", hour, hour + 1)[0] == 0)):
            yield Alert(
                "signal",
                f"The load of {site}: It was 0 at {spell(hour)}, though the weights sent traffic "
                "there. That is booked. If the site is down, set its capacity to 0.",
            )


def capacity_alerts(
    fleet: Fleet, demand: Array, capacity: Array, headroom: float, shed: float
) -> Iterator[Alert]:
    """Yield alerts for sites that are down, and for demand that does not fit."""
    if (down := capacity == 0).any():
        yield Alert("outage", f"There is no capacity at {_listed(fleet.sites, down)}.")
    if (cut_off := ~(~down @ fleet.allowed)).any():
        yield Alert(
            "outage",
            f"No site is up for {_listed(fleet.gateways, cut_off)}, so the weights there are "
            "equal over all open routes.",
        )
    fitting = fair_fit(fleet.parameters, demand, capacity).gateways
    if (short := fitting < 1).any():
        yield Alert(
            "overload",
            f"Demand is above capacity: {demand[short].sum():.4g} MW at "
            f"{_listed(fleet.gateways, short)}, with room for {(demand * fitting)[short].sum():.4g}"
            " MW. The weights send all of it.",
        )
    elif shed:
        yield Alert(
            "overload",
            f"The agent leaves {shed:.4g} MW unserved, at unserved_price. Weights cannot "
            "shed demand, so they send all of it.",
        )
    elif headroom:
        crowded = fair_fit(fleet.parameters, demand, capacity * (1 - headroom)).sites < 1
        if crowded.any():
            where = _listed(fleet.sites, crowded)
            yield Alert("overload", f"Demand takes capacity that is headroom at {where}.")


def load_alerts(fleet: Fleet, ledger: Ledger, last: Plan | None) -> Iterator[Alert]:
    """Yield an alert for each site that was over its capacity, and for caps that were all full.

    A site's latest measured load counts, and what the `last` plan sent it in an hour with none.
    """
    start = max(ledger.last - MAX_AGE, ledger.first_planned)
    if start == ledger.last:
        return
    traces, entries = ledger.traces(start, ledger.last), ledger.planned(start, ledger.last)
    demand, measured = traces["demand"][-1], ledger.known("load", start, ledger.last)
    has_risen = not (demand <= entries.demand[-1]).all()
    for column, site in enumerate(fleet.sites):
        rows = np.flatnonzero(~np.isnan(measured[:, column]))[-1:].tolist()
        loads = {row: measured[row, column] for row in rows}
        if has_risen:
            loads.setdefault(len(measured) - 1, entries.shares[-1, column] @ demand)
        for row, served in loads.items():
            load = served * fleet.parameters.resource.min()
            if load > _TOLERANCE * (capacity := traces["capacity"][row, column]) > 0:
                yield Alert(
                    "overload",
                    f"The load of {site} was {load:.4g} MW at {spell(start + row)}, above its "
                    f"capacity of {capacity:.4g} MW. Check that the proxy follows the weights.",
                )
    if last and last.caps and hour_of(last.time) < ledger.last:
        for gateway in compress(fleet.gateways, demand > _TOLERANCE * last.caps.gateway_room):
            yield Alert(
                "overload",
                f"The caps of {gateway} were all full at {spell(ledger.last - 1)}, so requests "
                "were refused or queued. If that recurs, add capacity or remove max_requests.",
            )


def budget_alerts(period: Period) -> Iterator[Alert]:
    """Yield an alert for each budget that is off course, or already missed."""
    for site, uses in period.budget_use().items():
        for kind, use in uses.items():
            if use["status"] in ("off course", "missed"):
                message = f"The {kind} budget of {site} is {use['status']}."
                yield Alert("budget", f"{message} `glb-gym footprints` shows by how much.")


def _listed(names: tuple[str, ...], chosen: Mask) -> str:
    return ", ".join(compress(names, chosen))
