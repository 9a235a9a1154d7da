"""Reading pandas objects by their labels and times. Plain arrays never import pandas."""

import sys
from collections.abc import Sequence
from datetime import datetime, timedelta
from functools import wraps
from typing import Any, NamedTuple, cast

from glb_gym.errors import ScenarioError
from glb_gym.model import checks, validation
from glb_gym.model.checks import is_pandas, names_in

_BY_POSITION = "To have it read by position, pass its .to_numpy()."
_ROUTE_TABLES = ("allowed", "latency")
_BY_GATEWAY = ("demand", "nearest", *_ROUTE_TABLES)


class TimeIndex(NamedTuple):
    """What a time index says. `start` is in UTC, and a single row has no `step_minutes`."""

    start: datetime
    step_minutes: float | None
    steps: int


def by_label(name: str, value: Any, names: Sequence[str], axis: int = -1) -> Any:
    """Return a DataFrame's columns, or a Series's entries, in the order of `names`."""
    labels = [str(label) for label in value.axes[axis]] if is_pandas(value) else []
    if labels and len(labels) == len(names) and set(labels) == set(names):
        places = {label: place for place, label in enumerate(labels)}
        return value.take([places[label] for label in names], axis=axis % value.ndim)
    if names_in(value, axis):
        raise ScenarioError(
            f"{name} is labelled {labels!r:.200}, but needs each of {list(names)!r:.200} once. "
            f"Correct its labels. {_BY_POSITION}"
        )
    return value


def clock(name: str, value: Any) -> TimeIndex | None:
    """Read a pandas object's time index, if it has one. A time with no zone is UTC."""
    kind = value.index.inferred_type if is_pandas(value) and len(value) else "none"
    if not (kind.startswith(("date", "time", "period")) or (kind == "string" and value.ndim == 2)):
        return None
    times = value.index.to_timestamp() if kind == "period" else value.index
    try:
        times = sys.modules["pandas"].to_datetime(times, utc=True, format="ISO8601")
    except (TypeError, ValueError):
        mend = f"Give it a DatetimeIndex. {_BY_POSITION}"
        raise ScenarioError(f"{name} needs a row for each time, not {times[0]!r}. {mend}") from None
    steps = ((times[1:] - times[:-1]) / timedelta(minutes=1)).tolist()
    for row in (row for row, step in enumerate(steps) if not 0 < step == steps[0]):
        raise ScenarioError(
            f"{name}'s times must rise in even steps, but {times[row]} is followed by "
            f"{times[row + 1]}. Sort them, drop repeats, fill gaps, and give local times a zone."
        )
    return TimeIndex(times[0].to_pydatetime(), steps[0] if steps else None, len(times))


def aligning(build: checks.Function) -> checks.Function:
    """Make a scenario's constructor read its pandas arguments by label."""

    @wraps(build)
    def build_aligned(*scenario: Any, **keywords: Any) -> Any:
        tables = {name: value for name, value in keywords.items() if is_pandas(value)}
        if tables := {k: v for k, v in tables.items() if k not in ("sites", "gateways")}:
            keywords |= _shared_times(tables, keywords) | _in_one_order(tables, keywords)
        return build(*scenario, **keywords)

    return cast(checks.Function, build_aligned)


def _shared_times(tables: dict[str, Any], keywords: dict[str, Any]) -> dict[str, Any]:
    """Return the `start` and `step_minutes` on which the indexes and the keywords agree."""
    start, step = validation.start(keywords.get("start")), keywords.get("step_minutes")
    source, numbered = "start and step_minutes give", None
    for name in (name for name in tables if name not in (*_ROUTE_TABLES, "budget_hours")):
        found, table = clock(name, tables[name]), tables[name]
        if found and table.ndim == 1:
            raise ScenarioError(f"{name} is one series in time. Give a table with named columns.")
        if found:
            spacing = found.step_minutes or step
            if start not in (None, found.start) or step not in (None, spacing):
                raise ScenarioError(
                    f"{name} begins at {found.start} in steps of {spacing} minutes, but {source} "
                    f"{start or found.start} and {step or spacing}. Give all the same times, with "
                    f"their zones. {_BY_POSITION}"
                )
            source, start, step = f"{name} has", found.start, spacing
        elif table.ndim == 2 and not table.index.equals(tables[numbered := numbered or name].index):
            raise ScenarioError(f"{name} has other rows than {numbered}. {_BY_POSITION}")
    return {"start": start} | ({} if step is None else {"step_minutes": step})


def _in_one_order(tables: dict[str, Any], keywords: dict[str, Any]) -> dict[str, Any]:
    """Return `sites` and `gateways`, and the tables in their order."""
    first_price = sorted(tables, key=lambda name: name != "price")
    axes = {
        "site": {name: -1 for name in first_price if name not in _BY_GATEWAY},
        "gateway": {name: -1 for name in _BY_GATEWAY if name in tables},
    }
    axes["site"] |= {name: 0 for name in _ROUTE_TABLES if name in tables}
    aligned = dict(tables)
    for what, places in axes.items():
        labelled = filter(None, (names_in(tables[name], axis) for name, axis in places.items()))
        if (names := keywords.get(f"{what}s")) is None:
            names, sites = next(labelled, None), aligned.get("sites", ())
            if names and len(names) == len(sites) and set(names) & set(sites):
                names = sites  # Gateway i is then the one beside site i.
        if names is not None:
            names = aligned[f"{what}s"] = [names] if isinstance(names, str) else list(names)
            aligned |= {k: by_label(k, aligned[k], names, axis) for k, axis in places.items()}
    return aligned
