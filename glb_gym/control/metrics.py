"""A call's outcome in Prometheus's text format, for node_exporter's textfile collector."""

import os
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from glb_gym.control.books import sum_up
from glb_gym.control.plan import STATUSES
from glb_gym.control.readings import SIGNALS, owners
from glb_gym.control.state import State, remove_drafts
from glb_gym.files import write_atomically

_Sample = tuple[dict[str, str], float]
_ESCAPES = str.maketrans({"\\": r"\\", '"': r"\"", "\n": r"\n"})
_HOUR = 3600


def write_metrics(path: str | os.PathLike[str], state: State) -> None:
    """Write the last plan, the age of each signal, and the present period's footprints."""
    plan, fleet = state.plan, state.layout.fleet
    assert plan is not None
    period = sum_up(state, state.period_start)
    kinds = [alert.kind for alert in plan.alerts]
    alerts = [({"kind": kind}, kinds.count(kind)) for kind in STATUSES]
    ages = [
        ({"signal": signal, "owner": owner}, age * _HOUR)
        for signal in SIGNALS
        for owner, age in zip(owners(fleet, signal), state.ledger.ages(signal), strict=True)
        if signal != "load" or age < np.inf
    ]
    weights = [
        ({"gateway": plan.gateways[gateway], "site": plan.sites[site]}, plan.shares[site, gateway])
        for site, gateway in np.argwhere(fleet.allowed)
    ]
    gauges = [
        _gauge("plan_timestamp_seconds", "The hour decided.", [({}, plan.time.timestamp())]),
        _gauge("alerts", "The plan's warnings.", alerts),
        _gauge("signal_age_seconds", "From the latest believed value to the hour decided.", ages),
        _gauge("weight_ratio", "The share of a gateway's requests for a site.", weights),
    ]
    for name, meaning, values in [
        ("planned_load_watts", "The demand that a site is to serve.", plan.load * 1e6),
        ("carbon_tonnes", "A site's carbon in the period so far.", period.carbon),
        ("water_cubic_meters", "A site's water in the period so far.", period.water),
        ("bill_dollars", "A site's energy bill in the period so far.", period.bills),
    ]:
        labels = ({"site": site} for site in plan.sites)
        gauges.append(_gauge(name, meaning, zip(labels, values, strict=True)))
    _write(path, plan.status, gauges)


@contextmanager
def failure_noted(path: str | os.PathLike[str] | None) -> Iterator[None]:
    """Write the status 1 if the block fails, so that the last good call's does not stand."""
    try:
        yield
    except Exception:
        if path is not None:
            with suppress(OSError):
                _write(path, 1, [])
        raise


def _write(path: str | os.PathLike[str], status: int, gauges: list[str]) -> None:
    call = [
        _gauge("status", "The exit status of the last call.", [({}, status)]),
        _gauge("call_timestamp_seconds", "When it ended.", [({}, round(time.time()))]),
    ]
    path = Path(path).expanduser().resolve()
    remove_drafts(path)
    write_atomically(path, "".join(call + gauges).encode())


def _gauge(name: str, meaning: str, samples: Iterable[_Sample]) -> str:
    lines = [f"# HELP glb_{name} {meaning}", f"# TYPE glb_{name} gauge"]
    for labels, value in samples:
        pairs = ",".join(f'{key}="{text.translate(_ESCAPES)}"' for key, text in labels.items())
        number = f"{value:.15g}".replace("inf", "+Inf")
        lines.append(f"glb_{name}{{{pairs}}} {number}" if pairs else f"glb_{name} {number}")
    return "\n".join(lines) + "\n"
