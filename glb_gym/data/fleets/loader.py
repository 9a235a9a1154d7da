"""From a fleet file to a scenario."""

import logging
from datetime import datetime, timedelta
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from glb_gym.data.documents import key_path, located
from glb_gym.data.fleets import schema
from glb_gym.data.fleets.impacts import fleet_impact
from glb_gym.data.fleets.signals import QUANTITIES, Filled, Source
from glb_gym.data.traces.job import ASSUMED
from glb_gym.data.traces.limits import MAX_YEARS
from glb_gym.errors import ScenarioError, unknown
from glb_gym.model import Model, Scenario, llama2, validation
from glb_gym.model.text import printable

MAX_CELLS = 25_000_000
"""The most steps × (sites + gateways): some 2 GB while the scenario is built."""

_HOUR = timedelta(hours=1)
_log = logging.getLogger(__name__)


class FleetFile:
    """A fleet file with its traces read.

    The later stages run on first use, so what was read can be shown even when they fail.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.tables = tables = schema.read_document(path)
        with located(path):
            self.settings = _settings(tables) | {"name": tables.name or path.stem}
            self.step_minutes = validation.step_minutes(tables.step_minutes)
            if tables.start and tables.end:  # Refuse a mistyped year before any file is read.
                self._require_sane(tables.start, tables.end)
        self.sources: list[Source] = []
        for key, quantity in QUANTITIES.items():
            for owner, table in getattr(tables, quantity.table).items():
                source = Source(owner, key, getattr(table, key))
                with located(f"{path}: {source.place}"):
                    self.sources.append(source.read(path.parent))

    @cached_property
    def hours(self) -> pd.DatetimeIndex:
        """The start of each hour of the period, by default the span that all files cover."""
        with located(self.path):
            start, end = self._period()
            self._require_sane(start, end)
        return pd.date_range(start, end, freq="h", inclusive="left")

    @cached_property
    def filled(self) -> dict[Source, Filled]:
        """Each signal over the period."""
        hours, filled = self.hours, {}
        for source in self.sources:
            with located(f"{self.path}: {source.place}"):
                filled[source] = source.fill(self.tables, hours)
        return filled

    def gap_reports(self) -> list[str]:
        """Return a sentence for each signal whose gaps were filled."""
        return [
            f"{source.place}: filled {sum(gap.hours for gap in gaps)} of {len(self.hours)} hours "
            f"from the past. The longest gap is {max(gaps, key=lambda gap: gap.hours)}."
            for source, (_, gaps) in self.filled.items()
            if gaps
        ]

    def log_caveats(self) -> None:
        """Log a warning for each clock or unit that was assumed, and for the filled gaps."""
        assumptions = [
            f"{source.place}: {printable(note)}"
            for source in self.sources
            for note in (source.trace.notes if source.trace else ())
            if note.startswith(ASSUMED)
        ]
        for report in assumptions + self.gap_reports():
            _log.warning("%s: %s", self.path, report)

    def scenario(self, **overrides: Any) -> Scenario:
        """Return the scenario in hourly steps."""
        signals = {
            key: np.column_stack(
                [filled.values for source, filled in self.filled.items() if source.key == key]
            )
            for key in QUANTITIES
        }
        arguments: dict[str, Any] = {"start": self.hours[0], **self.settings, **signals}
        with located(self.path):
            return Scenario(**arguments | overrides)

    def _period(self) -> tuple[datetime, datetime]:
        spans = {
            source: (known[0], known[-1] + _HOUR)
            for source in self.sources
            if source.trace and len(known := source.trace.values.dropna().index)
        }
        start, end = self.tables.start, self.tables.end
        if not spans:
            if start is None or end is None:
                raise ScenarioError("No file gives a period. Set start and end at the top.")
            return start, end
        latest = max(spans, key=lambda source: spans[source][0])
        earliest = min(spans, key=lambda source: spans[source][1])
        first, last = spans[latest][0], spans[earliest][1]
        if last <= first and not (start and end):
            raise ScenarioError(
                f"The files do not overlap: {earliest.place} ends at {last:%Y-%m-%d %H:%M} UTC, "
                f"and {latest.place} begins at {first:%Y-%m-%d %H:%M} UTC. Use files of one "
                "period, or move one with shift_hours."
            )
        return start or first, end or last

    def _require_sane(self, start: datetime, end: datetime) -> None:
        period = f"The period from {start:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M} UTC"
        hours = (end - start) // _HOUR
        if hours < 1:
            raise ScenarioError(f"{period} is empty. Correct start or end.")
        if hours > MAX_YEARS * 8766:
            raise ScenarioError(f"{period} is over {MAX_YEARS} years. Check start and end.")
        columns = len(self.tables.sites) + len(self.tables.gateways)
        if (cells := hours * 60 // self.step_minutes * columns) > MAX_CELLS:
            raise ScenarioError(
                f"{period} makes {cells:,} steps × (sites + gateways), above the limit of "
                f"{MAX_CELLS:,}. Check start and end, or raise step_minutes."
            )


def _settings(fleet: schema.Fleet) -> dict[str, Any]:
    """Return the scenario's arguments that do not vary with time."""
    plain = {"mu_carbon", "mu_water", "unserved_price", "right_sizing"}
    settings = fleet.model_dump(include=plain, exclude_none=True)
    for key in ("idle_power", "dynamic_power"):
        settings[key] = [getattr(site, key) for site in fleet.sites.values()]
    for key in ("carbon_impact", "water_impact"):
        settings[key] = fleet_impact(fleet, key)
    if fleet.llama2:
        settings["models"] = llama2(fleet.llama2.penalty_weight)
    elif fleet.models:
        settings["models"] = [Model(**model.model_dump()) for model in fleet.models]

    sites, allowed, nearest = list(fleet.sites), [], []
    for name, gateway in fleet.gateways.items():
        with located(key_path("gateways", name)):
            nearest.append(sites.index(_nearest(name, gateway, sites)))
        routes = set(gateway.routes or sites)
        allowed.append([site in routes for site in sites])
    return settings | {
        "sites": sites,
        "gateways": list(fleet.gateways),
        "allowed": np.transpose(allowed),
        "nearest": nearest,
    }


def _nearest(name: str, gateway: schema.Gateway, sites: list[str]) -> str:
    """Return the site that is named, or has the gateway's name, or is the first of its routes."""
    routes = gateway.routes or sites
    for site in [*(gateway.routes or ()), gateway.nearest]:
        if site is not None and site not in sites:
            raise ScenarioError(unknown("site", site, sites))
    if gateway.nearest is not None:
        if gateway.nearest not in routes:
            raise ScenarioError(f"Its nearest site, {gateway.nearest!r}, is not in routes. Add it.")
        return gateway.nearest
    if name in routes:
        return name
    if gateway.routes is None and len(sites) > 1:
        raise ScenarioError(f"Name its nearest site, as in nearest = {sites[0]!r}.")
    return routes[0]
