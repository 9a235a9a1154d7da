"""A call's outcome in Prometheus's text format, for node_exporter's textfile collector."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

import numpy as np
from prometheus_client import CollectorRegistry, Gauge, generate_latest

from glb_gym.control.books import sum_up
from glb_gym.control.plan import STATUSES
from glb_gym.control.readings import SIGNALS, owners
from glb_gym.control.state import State, remove_drafts
from glb_gym.files import write_atomically

_HOUR = 3600


def write_metrics(path: str | os.PathLike[str], state: State) -> None:
    """Write the last plan, the age of each signal, and the present period's footprints."""
    plan, fleet = state.plan, state.layout.fleet
    assert plan is not None
    period = sum_up(state, state.period_start)
    registry = _registry(plan.status)
    gauge = partial(Gauge, namespace="glb", registry=registry)
    gauge("plan_timestamp_seconds", "The hour decided.").set(plan.time.timestamp())
    alerts = gauge("alerts", "The plan's warnings.", ["kind"])
    for kind in STATUSES:
        alerts.labels(kind).set(sum(alert.kind == kind for alert in plan.alerts))
    ages = gauge("signal_age_seconds", "The latest believed value's age.", ["signal", "owner"])
    for signal in SIGNALS:
        for owner, age in zip(owners(fleet, signal), state.ledger.ages(signal), strict=True):
            if signal != "load" or age < np.inf:
                ages.labels(signal, owner).set(age * _HOUR)
    weights = gauge("weight_ratio", "A site's share of a gateway's requests.", ["gateway", "site"])
    for site, gateway in np.argwhere(fleet.allowed):
        weights.labels(plan.gateways[gateway], plan.sites[site]).set(plan.shares[site, gateway])
    for name, meaning, values in [
        ("planned_load_watts", "The demand that a site is to serve.", plan.load * 1e6),
        ("carbon_tonnes", "A site's carbon in the period so far.", period.carbon),
        ("water_cubic_meters", "A site's water in the period so far.", period.water),
        ("bill_dollars", "A site's energy bill in the period so far.", period.bills),
    ]:
        by_site = gauge(name, meaning, ["site"])
        for site, value in zip(plan.sites, values, strict=True):
            by_site.labels(site).set(value)
    _write(path, registry)


@contextmanager
def failure_noted(path: str | os.PathLike[str] | None) -> Iterator[None]:
    """Write the status 1 if the block fails, so that the last good call's does not stand."""
    try:
        yield
    except Exception:
        if path is not None:
            with suppress(OSError):
                _write(path, _registry(1))
        raise


def _registry(status: int) -> CollectorRegistry:
    """Return the gauges that every call writes."""
    registry = CollectorRegistry()
    Gauge("glb_status", "The exit status of the last call.", registry=registry).set(status)
    Gauge("glb_call_timestamp_seconds", "When it ended.", registry=registry).set_to_current_time()
    return registry


def _write(path: str | os.PathLike[str], registry: CollectorRegistry) -> None:
    path = Path(path).expanduser().resolve()
    remove_drafts(path)
    write_atomically(path, generate_latest(registry))
