"""What is allowed in a fleet but probably not meant: unlike sites, and values in the wrong unit."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from glb_gym.data.conversions import Floats
from glb_gym.data.documents import key_path
from glb_gym.data.fleets.quantities import BUDGET_UNITS, QUANTITIES
from glb_gym.data.fleets.severity import SERIOUS
from glb_gym.data.fleets.signals import Source
from glb_gym.model import Scenario
from glb_gym.model.text import printable

_TINY_LOAD = 0.05
"""The share of capacity below which the fleet's peak demand is taken to be a mistake."""
_OVERSIZED = 4.0
_LARGE_SITE = 50.0
"""A site of this many MW or more, and `_OVERSIZED` times the fleet's peak, may be meant in kW."""
_IDLE_BUDGET = 20.0
"""A budget of this many times a site's footprint at full load may be a total for a period."""
_UNEQUAL = 3.0
"""From this ratio of capacities on, a site's size decides whether it is the worst off."""
_HIGHEST_MEANS = {
    "price": (2000.0, "Is it in another currency?"),
    "carbon": (2.0, 'Is it in g/kWh? Give the unit, as in "400 g/kWh".'),
    "water": (100.0, "Is it in litres or gallons per MWh? 1 L/kWh is 1 m³/MWh."),
    "offsite_water": (100.0, "Is it in litres or gallons per MWh? 1 L/kWh is 1 m³/MWh."),
    "pue": (3.0, "It is facility energy over server energy, such as 1.2."),
}
_BOTH_IN_MW = "A bare number is in MW; for a file, check unit, scale and wh_each."
_LOWEST_PRICE = 1.0
_SHOWN_NAMES = 6

Values = Mapping[Source, Floats]


@np.errstate(over="ignore")
def doubts(values: Values, complete: bool, settings: Mapping[str, Any] | None = None) -> list[str]:
    """Return warnings about signals in the scenario's units, the serious ones first.

    If `complete`, no signal is missing, and all cover the same hours. `settings` are those of
    `fixed_settings`.
    """
    settings = settings or {}
    mistakes = [*_wild_means(values), *_wild_power(settings), *_idle_budgets(values, settings)]
    if complete:
        mistakes += _unlike_sizes(values, settings)
    lesser = [*_carbon_scopes(values), *_given_at_some(values), *_shared_permits(values, settings)]
    return [SERIOUS + mistake for mistake in mistakes] + lesser


def consequences(scenario: Scenario) -> Iterator[str]:
    """Yield what follows from a fleet's settings that its author may not expect."""
    capacity = scenario.capacity.mean(axis=0)
    small, large = np.where(capacity > 0, capacity, np.inf).argmin(), capacity.argmax()
    unweighted = [
        kind
        for kind in ("carbon", "water")
        if getattr(scenario, f"mu_{kind}") and not np.ptp(site_weights(scenario, kind))
    ]
    if unweighted and capacity[large] >= _UNEQUAL * capacity[small] > 0:
        yield (
            f"Capacities run from {capacity[small]:,.4g} MW at {scenario.sites[small]} to "
            f"{capacity[large]:,.4g} MW at {scenario.sites[large]}, and no weights are set for "
            f"{' or '.join(unweighted)}. Equity compares totals, so plans tend to drain the "
            "largest site, and raise the smaller sites' footprints. To compare footprints per MW "
            "of capacity, set per_mw = true."
        )


def site_weights(scenario: Scenario, kind: str) -> Floats:
    """Return the weight of each site's "carbon" or "water" impact."""
    return np.broadcast_to(getattr(scenario, f"{kind}_impact").weight, len(scenario.sites))


def listed(names: Iterable[str]) -> str:
    """Join names, and count those beyond the first few."""
    names = [printable(name) for name in names]
    more = f" and {len(names) - _SHOWN_NAMES} more" if len(names) > _SHOWN_NAMES else ""
    return ", ".join(names[:_SHOWN_NAMES]) + more


def _carbon_scopes(values: Values) -> Iterator[str]:
    sites = defaultdict(list)
    for source in values:
        if source.key == "carbon":
            scope = source.trace.carbon_scope if source.trace else None
            sites[scope or "of no stated kind"].append(source.owner)
    # An intensity that names no kind is most often a direct one.
    if len(sites) > 1 and sites.keys() != {"direct", "of no stated kind"}:
        kinds = "; ".join(f"{scope} at {listed(names)}" for scope, names in sites.items())
        yield (
            f"The sites' carbon may not be comparable. It is {kinds}. Life-cycle and marginal "
            "intensities usually exceed direct ones, so use one kind at every site."
        )


def _given_at_some(values: Values) -> Iterator[str]:
    offsite = {source: series for source, series in values.items() if source.key == "offsite_water"}
    without = [source.owner for source, series in offsite.items() if not series.any()]
    if 0 < len(without) < len(offsite):
        yield (
            f"The sites' water is not comparable. Off-site water is counted at some, but not at "
            f"{listed(without)}. Give offsite_water at every site or at none."
        )
    from_files = [source for source in offsite if source.trace]
    hydro = [source.owner for source in from_files if source.signal.reader.get("hydro_water")]
    if 0 < len(hydro) < len(from_files):
        yield (
            f"The sites' water may not be comparable. Evaporation from hydro's reservoirs is "
            f"counted only at {listed(hydro)}. Set hydro_water alike for every fuel mix."
        )
    pue = {source.owner: series for source, series in values.items() if source.key == "pue"}
    ideal = [site for site, series in pue.items() if (series == 1).all()]
    if 0 < len(ideal) < len(pue):
        yield (
            f"The sites' energy may not be comparable. PUE is 1 at {listed(ideal)}, so only the "
            "other sites pay for cooling. Give pue at every site."
        )


def _wild_means(values: Values) -> Iterator[str]:
    for source, series in values.items():
        highest, question = _HIGHEST_MEANS.get(source.key, (np.inf, ""))
        mean = f"{source.place} averages {series.mean():,.4g} {QUANTITIES[source.key].unit}"
        if series.mean() > highest:
            yield f"{mean.removesuffix(' ratio')}, which is implausibly high. {question}"
        elif source.key == "price" and 0 < np.abs(series).max() < _LOWEST_PRICE:
            yield f"{mean}, which is implausibly low. Is it per kWh? 0.08 $/kWh is 80 $/MWh."


def _wild_power(settings: Mapping[str, Any]) -> Iterator[str]:
    """Capacity is the servers' power at full load, so the two shares should add up to 1 at most."""
    if not {"idle_power", "dynamic_power"} <= settings.keys():
        return
    sites = defaultdict(list)
    shares = zip(settings["idle_power"], settings["dynamic_power"], strict=True)
    for site, pair in zip(settings["sites"], shares, strict=True):
        sites[pair].append(key_path("sites", site))
    per_mw = max((model.energy / model.resource for model in settings.get("models", ())), default=1)
    for (idle, dynamic), places in sites.items():
        draw = idle + dynamic * per_mw
        if draw <= 1 + 1e-6:
            continue
        mend = "Make them add up to 1, as 0.3 and 0.7 do."
        if np.isclose(idle + dynamic, 100):
            mend = f"If they are percentages, write {idle / 100:g} and {dynamic / 100:g}."
        elif max(idle, dynamic) > 1:
            mend = f'A power needs its unit, as in "{max(idle, dynamic):g} MW". {mend}'
        elif idle + dynamic <= 1 + 1e-6:
            mend = "A model's energy exceeds its resource; check both."
        yield (
            f"At full load, the servers of {listed(places)} draw {draw:,.4g} times their capacity. "
            f"idle_power = {idle:g} and dynamic_power = {dynamic:g} are shares of it. {mend}"
        )


def _budgets(settings: Mapping[str, Any], key: str) -> dict[str, float]:
    """Return the budget of each site that has one."""
    budgets = zip(settings.get("sites", ()), settings.get(key, ()), strict=False)
    return {site: budget for site, budget in budgets if np.isfinite(budget)}


def _shared_permits(values: Values, settings: Mapping[str, Any]) -> Iterator[str]:
    offsite = {
        source.owner
        for source, series in values.items()
        if source.key == "offsite_water" and series.any()
    }
    if sites := [site for site in _budgets(settings, "water_budget") if site in offsite]:
        yield (
            f"The water budget of {listed(sites)} counts off-site water too: what power plants use "
            "for its electricity. For a permit on cooling alone, give no site an offsite_water."
        )


def _idle_budgets(values: Values, settings: Mapping[str, Any]) -> Iterator[str]:
    """Find budgets that a site could not come near, as a year's total read per hour is."""
    peak = defaultdict(
        float, {(source.owner, source.key): series.max() for source, series in values.items()}
    )
    for key, signals in ("carbon_budget", ["carbon"]), ("water_budget", ["water", "offsite_water"]):
        for site, budget in _budgets(settings, key).items():
            most = peak[site, "capacity"] * peak[site, "pue"] * sum(peak[site, n] for n in signals)
            if budget > _IDLE_BUDGET * most > 0:
                unit = BUDGET_UNITS[key]
                yield (
                    f"{key_path('sites', site, key)} is {budget:,.6g} {unit} per hour, over "
                    f"{_IDLE_BUDGET:g} times the site's footprint at full load. If it is a total, "
                    f'give its period, as in "{budget:g} {unit}/year".'
                )


def _unlike_sizes(values: Values, settings: Mapping[str, Any]) -> Iterator[str]:
    """Compare demand with capacity, since either may have been meant in kW."""
    sites = {source: series for source, series in values.items() if source.key == "capacity"}
    demand = np.sum([series for source, series in values.items() if source.key == "demand"], axis=0)
    peak, capacity = demand.max(), np.sum(list(sites.values()), axis=0)
    oversized = [
        source
        for source, series in sites.items()
        if not (source.trace or source.signal.reader)  # No unit is stated.
        and series.max() >= max(_LARGE_SITE, _OVERSIZED * peak)
    ]
    least_resource = min((model.resource for model in settings.get("models", ())), default=1)
    others = sum(series.max() for source, series in sites.items() if source not in oversized)
    if peak < _TINY_LOAD * min(others or np.inf, capacity.max()):
        yield (
            f"Demand is tiny beside capacity: it peaks at {peak:,.4g} MW of {capacity.max():,.6g} "
            f"MW, so capacity hardly limits any agent. {_BOTH_IN_MW}"
        )
    elif "unserved_price" in settings and least_resource * demand.mean() > capacity.mean():
        yield (
            f"Demand averages {demand.mean():,.4g} MW and capacity {capacity.mean():,.4g} MW, so "
            f"much is left unserved. {_BOTH_IN_MW}"
        )
    else:
        for source in oversized:
            size = sites[source].max()
            yield (
                f"{source.place} is {size:,.6g} MW, but the whole fleet's demand peaks at "
                f'{peak:,.4g} MW. Is it in kW? Write "{size:g} kW", or "{size:g} MW" to confirm it.'
            )
