"""What `glb-gym data check` prints of a fleet: its verdict, its files and its settings."""

from collections.abc import Iterator

import numpy as np
from rich.console import RenderableType
from rich.table import Table
from rich.text import Text

from glb_gym.data.conversions import Floats
from glb_gym.data.fleets.loader import FleetFile
from glb_gym.data.fleets.quantities import BUDGET_UNITS, QUANTITIES
from glb_gym.data.traces import Trace, find_gaps
from glb_gym.evaluation.formatting import counted, numbers
from glb_gym.model import Scenario
from glb_gym.model.text import printable

_SHOWN_GAPS = 3


def verdict(fleet: FleetFile, scenario: Scenario | None) -> list[str]:
    """Return whether the fleet can be used, and then each warning. With no scenario, it cannot."""
    lines = [f"Warning: {warning}" for warning in fleet.warnings()]
    if scenario is None:
        return [f"{fleet.path} is not ready. Its problems are listed at the end.", *lines]
    capacity = scenario.capacity.sum()
    share = f" Demand is {scenario.demand.sum() / capacity:.0%} of capacity." if capacity else ""
    return [
        f"{fleet.path} is ready: {len(scenario.sites)} sites, {len(scenario.gateways)} gateways, "
        f"{scenario.hours:g} hours from {scenario.start:%Y-%m-%d %H:%M} UTC.{share}",
        *lines,
    ]


def details(fleet: FleetFile, scenario: Scenario | None) -> Iterator[RenderableType]:
    """Yield what was read from each file, each signal's range, and each site's settings."""
    for source in fleet.sources:
        if source.trace:
            yield from (Text(source.place, "bold"), _reading(source.trace), "")
    if fleet.values:
        yield from (_ranges(fleet), "")
    if scenario is not None:
        yield _settings(scenario)
        if scenario.worst_sites > 1:
            yield f"Equity counts the mean of the {scenario.worst_sites} worst sites."
        yield from _budgets(scenario)


def _settings(scenario: Scenario) -> Table:
    """Return what the shares of capacity come to in MW, and the weight of each site's impacts."""
    capacity = scenario.capacity.mean(axis=0)
    per_mw = max(model.energy / model.resource for model in scenario.models)
    columns = {
        "idle_power": scenario.idle_power,
        "dynamic_power": scenario.dynamic_power,
        "Idle\nMW": scenario.idle_power * capacity * (not scenario.right_sizing),
        "Full load\nMW": (scenario.idle_power + scenario.dynamic_power * per_mw) * capacity,
        "Carbon\nweight": np.broadcast_to(scenario.carbon_impact.weight, len(capacity)),
        "Water\nweight": np.broadcast_to(scenario.water_impact.weight, len(capacity)),
    }
    return _by_site(scenario, columns)


def _budgets(scenario: Scenario) -> Iterator[RenderableType]:
    for key, unit in BUDGET_UNITS.items():
        hourly = getattr(scenario, key)
        if np.isfinite(hourly).any():
            spans = {"hour": 1, "month": 730, "year": 8760, "period": scenario.hours}
            price = getattr(scenario, key.replace("budget", "overrun_price"))
            rule = "a limit" if price is None else f"with an overrun at {price:,g} $/{unit}"
            scope = f" on {scenario.water_budget_scope} water" * (key == "water_budget")
            yield from ("", Text(f"{key}{scope}, {rule}", "bold"))
            yield _by_site(scenario, {f"{unit}/{name}": hourly * n for name, n in spans.items()})


def _by_site(scenario: Scenario, columns: dict[str, Floats]) -> Table:
    table = Table(box=None)
    table.add_column("Site", overflow="fold")
    for heading in columns:
        table.add_column(heading, justify="right", no_wrap=True)
    for site, *row in zip(scenario.sites, *map(numbers, columns.values()), strict=True):
        table.add_row(Text(printable(site)), *row)
    return table


def _ranges(fleet: FleetFile) -> Table:
    """Return each signal's minimum, mean and maximum, with like signals together."""
    table = Table(box=None)
    table.add_column("Signal", overflow="fold")
    for heading in ("Minimum", "Mean", "Maximum"):
        table.add_column(heading, justify="right", no_wrap=True)
    table.add_column("Unit", overflow="fold")
    for source, values in fleet.values.items():
        whole = " (whole file)" if source.trace and source not in fleet.filled else ""
        cells = numbers([values.min(), values.mean(), values.max()])
        table.add_row(Text(source.place), *cells, QUANTITIES[source.key].unit + whole)
    return table


def _reading(trace: Trace) -> Table:
    hours, gaps = trace.values.index, find_gaps(trace.values)
    converted = f", converted to {trace.unit}" if trace.unit != trace.source_unit else ""
    more = [f"and {len(gaps) - _SHOWN_GAPS} more"] if len(gaps) > _SHOWN_GAPS else []
    if holed := trace.hours_with_holes:
        more.append(f"rows are missing in {counted(holed, 'hour')}, filled from each hour's others")
    rows = {
        "file": [f"{trace.source} ({trace.profile})"],
        "column": [trace.column],
        "unit": [trace.source_unit + converted],
        "scope": [trace.carbon_scope] if trace.carbon_scope else [],
        "clock": [trace.clock],
        "step": [trace.resolution],
        "span": [
            f"{len(hours):,} hours, {hours[0]:%Y-%m-%d %H:%M} to {hours[-1]:%Y-%m-%d %H:%M} UTC"
        ],
        "gaps": [*map(str, gaps[:_SHOWN_GAPS]), *more] or ["none"],
        "notes": list(trace.notes),
    }
    table = Table(box=None, show_header=False)
    table.add_column(style="dim", no_wrap=True)
    table.add_column(overflow="fold")
    for label, lines in rows.items():
        if lines:
            table.add_row(label, Text("\n".join(map(printable, lines))))
    return table
