"""From a fleet file to a scenario."""

import logging
from collections import defaultdict
from collections.abc import Container, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from glb_gym.data.conversions import Floats
from glb_gym.data.documents import Findings, located
from glb_gym.data.fleets import review
from glb_gym.data.fleets.alignment import Span
from glb_gym.data.fleets.period import find_period
from glb_gym.data.fleets.quantities import QUANTITIES
from glb_gym.data.fleets.routes import UNKNOWN_LATENCY
from glb_gym.data.fleets.schema import read_document
from glb_gym.data.fleets.settings import fixed_settings
from glb_gym.data.fleets.signals import Factors, Filled, Source
from glb_gym.errors import ScenarioError
from glb_gym.model import Scenario
from glb_gym.model.text import printable

_log = logging.getLogger(__name__)


class FleetFile:
    """A fleet file with its traces read. Wrong keys raise at once, and all else in `scenario`.

    Attributes:
        settings: The scenario's keywords that do not vary with time.
        sources: Each signal that could be read.
        hours: The start of each hour of the period. Empty if the period is in doubt.
        filled: Each signal that could be laid over the period, in the scenario's units.
        values: The same values, and for any other signal those of its whole file.
    """

    def __init__(self, path: Path) -> None:
        self.path, self.findings = path, Findings(path)
        self.tables = read_document(path, self.findings)
        self.settings = fixed_settings(self.tables, self.findings)
        self.settings["name"] = self.tables.name or path.stem
        self.step_minutes = self.tables.step_minutes

        self.sources: list[Source] = []
        self.hours = pd.DatetimeIndex([], tz="UTC")
        self.filled: dict[Source, Filled] = {}
        self.values: dict[Source, Floats] = {}
        self._factors: dict[Source, Factors] = {}
        self._signal_count = 0
        self._read_sources()
        inside = set(self._find_period())
        for source in self.sources:
            self._convert(source, source in inside)

    @property
    def complete(self) -> bool:
        """Whether every signal is known over the whole period."""
        return len(self.filled) == self._signal_count

    def gap_reports(self) -> list[str]:
        """Return a sentence for each signal whose gaps were filled."""
        return [report for source in self.filled for report in self._gap_report(source)]

    def warnings(self) -> list[str]:
        """Return what the reader assumed or doubts, and where the sites are not comparable."""
        notes = [
            f"{source.place}: {printable(note)}"
            for source in self.sources
            for note in (source.trace.warnings if source.trace else ())
        ]
        return [*review.split(self._review({}))[1], *self.findings.warnings, *notes]

    def log_caveats(self) -> None:
        """Log the warnings and the filled gaps."""
        for report in self.warnings() + self.gap_reports():
            _log.warning("%s: %s", self.path, report)

    def scenario(self, **overrides: Any) -> Scenario:
        """Return the scenario in hourly steps, or raise all its problems and likely mistakes."""
        mistakes, doubts = review.split(self._review(overrides))
        refusal = Findings(self.path)
        refusal.problems += self.findings.problems
        for mistake in mistakes:
            refusal.add("", mistake)
        if refusal.problems:
            self._check_capacity(refusal)
            refusal.require_none()
        signals = {key: self._columns(key) for key in QUANTITIES}
        arguments: dict[str, Any] = {"start": self.hours[0], **self.settings, **signals}
        arguments["sources"] = self._provenance(overrides, doubts)
        named = any(gateway.nearest for gateway in self.tables.gateways.values())
        if overrides.get("latency") is not None and not named:
            del arguments["nearest"]  # The new latency decides.
        with located(self.path):
            scenario = Scenario(**arguments | overrides)
            latency = scenario.latency
            if latency is not None and (latency[scenario.allowed] == UNKNOWN_LATENCY).any():
                raise ScenarioError(
                    "That opens routes whose latency the file does not give. Give each gateway's "
                    "latency to every site, or keep the file's routes."
                )
        return scenario.per_mw() if self._is_per_mw(overrides) else scenario

    def _is_per_mw(self, overrides: dict[str, Any]) -> bool:
        """Impacts that are given when loading count as weights of the user's own."""
        if overrides.keys() & {"carbon_impact", "water_impact"}:
            return bool(self.tables.per_mw)
        return self.tables.compares_per_mw

    def _review(self, overrides: dict[str, Any]) -> list[review.Finding]:
        """Return the likely mistakes and the warnings in what the `overrides` leave of the file."""
        used = self._used(overrides)
        kept = {key: value for key, value in self.settings.items() if key not in overrides}
        kept["sites"] = self.settings["sites"]
        complete = self.complete and len(used) == len(self.values)
        found = [*self._mostly_filled(used), *review.findings(used, complete, kept)]
        if self.tables.per_mw is None and not self.tables.compares_per_mw:
            found += review.compared_by_size(used)
        return found

    def _used(self, overrides: dict[str, Any]) -> dict[Source, Floats]:
        return {source: row for source, row in self.values.items() if source.key not in overrides}

    def _read_sources(self) -> None:
        for key, quantity in QUANTITIES.items():
            for owner, table in getattr(self.tables, quantity.table).items():
                self._signal_count += 1
                source = Source(owner, key, getattr(table, key))
                with self.findings.collecting(source.place):
                    self.sources.append(source.read(self.path.parent))

    def _find_period(self) -> list[Source]:
        """Set `hours`, align the sources that ask for it, and return those within the period."""
        start, end = self.tables.start, self.tables.end
        anchored = any(source.span and not source.signal.align for source in self.sources)
        if len(self.sources) < self._signal_count and not (anchored or (start and end)):
            return []  # A file that could not be read may be the one that gives the period.
        with self.findings.collecting():
            period, inside = find_period(self.tables, self.sources, self.findings)
            self.hours = pd.date_range(period.start, period.end, freq="h", inclusive="left")
            placed = {source.place: source for source in inside}
            self.sources = [placed.get(source.place, source) for source in self.sources]
            return inside
        return []

    def _convert(self, source: Source, inside: bool) -> None:
        """Find a signal's faults of unit and its faults of time, each whatever the other."""
        with self.findings.collecting(source.place):
            self._factors[source] = source.factors(self.tables.rates)
        factors = self._factors.get(source)
        if factors is not None:
            whole = source.trace.values.dropna() if source.trace else [source.signal.value]
            if len(whole):
                self.values[source] = np.array(whole, float) * factors.scale * factors.rate
        if inside:
            with self.findings.collecting(source.place):
                values, gaps = source.over(self.tables, self.hours)
                if factors is not None:
                    self.values[source] = source.converted(values, self.hours, factors)
                    self.filled[source] = Filled(self.values[source], gaps)

    def _columns(self, key: str) -> Floats:
        """Return one signal of every site or gateway. Those that are not known are zero."""
        known = {
            source.owner: filled.values
            for source, filled in self.filled.items()
            if source.key == key
        }
        owners, zeros = getattr(self.tables, QUANTITIES[key].table), np.zeros(len(self.hours))
        return np.column_stack([known.get(owner, zeros) for owner in owners])

    def _check_capacity(self, findings: Findings) -> None:
        """In a fleet with other problems, see whether the demand that is known can be served."""
        capacities = sum(source.key == "capacity" for source in self.filled)
        if capacities < len(self.tables.sites):
            return
        needed = ["name", "sites", "gateways", "allowed", "models", "unserved_price"]
        needed += ["latency", "max_latency"]
        settings = {key: self.settings[key] for key in needed if key in self.settings}
        signals: dict[str, Any] = {key: self._columns(key) for key in ("capacity", "demand")}
        signals |= dict.fromkeys(["price", "carbon", "water"], 0 * signals["capacity"])
        with findings.collecting():
            Scenario(**settings, **signals, start=self.hours[0])

    def _gap_report(self, source: Source) -> list[str]:
        gaps = self.filled[source].gaps
        if not gaps:
            return []
        return [
            f"{source.place}: filled {sum(gap.hours for gap in gaps)} of {len(self.hours)} hours "
            f"from the past. The longest gap is {max(gaps, key=lambda gap: gap.hours)}."
        ]

    def _mostly_filled(self, sources: Container[Source]) -> Iterator[review.Finding]:
        for source, filled in self.filled.items():
            hours, signal = sum(gap.hours for gap in filled.gaps), source.signal
            if source in sources and 2 * hours > len(self.hours):
                doubt = (
                    f"{source.place} has no value in {hours:,} of the period's "
                    f"{len(self.hours):,} hours, which are filled from the past."
                )
                mend = "Check the period, or confirm it with max_gap or long_gaps beside its file."
                confirmed = signal.long_gaps or signal.max_gap is not None
                yield doubt if confirmed else review.LikelyMistakeError(f"{doubt} {mend}")

    def _provenance(self, overrides: dict[str, Any], doubts: list[str]) -> dict[str, list[str]]:
        """Return the notes on each file, under the name that the fleet file gives it."""
        period = Span(self.hours[0], self.hours[-1] + pd.Timedelta(hours=1))
        on_file = [f"The fleet file. Its period runs {period}."]
        notes = defaultdict(list, {self.path.name: on_file})
        constants = defaultdict(list)
        for source in self._used(overrides):
            if source.trace is None:
                value = (source.signal.value or 0.0) * self._factors[source].rate
                changed = " with changes" if source.signal.changes else ""
                constants[source.key].append(f"{source.owner} {value:,.6g}{changed}")
            for file in source.signal.file or ():
                shown = Path(file).name if Path(file).is_absolute() else file
                notes[shown] += source.account(self._factors[source]) + self._gap_report(source)
        for key, values in constants.items():
            on_file.append(f"Constant {key} ({QUANTITIES[key].unit}): {review.listed(values)}.")
        if self._is_per_mw(overrides):
            on_file.append("Each site's footprints count per MW of its capacity.")
        if replaced := [key for key in overrides if key != "name"]:
            on_file.append(f"Set when loading, in place of the file's: {', '.join(replaced)}.")
        on_file += [f"Warning: {warning}" for warning in self.findings.warnings + doubts]
        return notes
