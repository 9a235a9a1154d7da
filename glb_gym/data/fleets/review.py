"""What is allowed in a fleet but probably not meant: unlike sites, and values in the wrong unit."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from glb_gym.data.conversions import Floats
from glb_gym.data.fleets.signals import QUANTITIES, Source
from glb_gym.model.text import printable

_TINY_LOAD = 0.05
"""The share of capacity below which the fleet's peak demand is taken to be a mistake."""
_HIGHEST_MEANS = {
    "price": (2000.0, "Is it in another currency?"),
    "carbon": (2.0, "Is it in g/kWh? 400 g/kWh is 0.4 t/MWh."),
    "water": (100.0, "Is it in litres or gallons per MWh? 1 L/kWh is 1 m³/MWh."),
    "offsite_water": (100.0, "Is it in litres or gallons per MWh? 1 L/kWh is 1 m³/MWh."),
    "pue": (3.0, "It is facility energy over server energy, such as 1.2."),
}
_LOWEST_PRICE = 1.0
_SHOWN_NAMES = 6

Values = Mapping[Source, Floats]


@np.errstate(over="ignore")
def doubts(values: Values, complete: bool) -> list[str]:
    """Return warnings about signals in the scenario's units. If `complete`, none is missing."""
    found = [*_carbon_scopes(values), *_given_at_some(values), *_wild_means(values)]
    return found + list(_tiny_demand(values)) if complete else found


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
    offsite = {source: each for source, each in values.items() if source.key == "offsite_water"}
    without = [source.owner for source, each in offsite.items() if not each.any()]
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
    pue = {source.owner: each for source, each in values.items() if source.key == "pue"}
    ideal = [site for site, each in pue.items() if (each == 1).all()]
    if 0 < len(ideal) < len(pue):
        yield (
            f"The sites' energy may not be comparable. PUE is 1 at {listed(ideal)}, so only the "
            "other sites pay for cooling. Give pue at every site."
        )


def _wild_means(values: Values) -> Iterator[str]:
    for source, each in values.items():
        highest, question = _HIGHEST_MEANS.get(source.key, (np.inf, ""))
        mean = f"{source.place} averages {each.mean():,.4g} {QUANTITIES[source.key].unit}"
        if each.mean() > highest:
            yield f"{mean.removesuffix(' ratio')}, which is implausibly high. {question}"
        elif source.key == "price" and 0 < np.abs(each).max() < _LOWEST_PRICE:
            yield f"{mean}, which is implausibly low. Is it per kWh? 0.08 $/kWh is 80 $/MWh."


def _tiny_demand(values: Values) -> Iterator[str]:
    peak, capacity = (
        np.sum([each for source, each in values.items() if source.key == key], axis=0).max()
        for key in ("demand", "capacity")
    )
    if peak < _TINY_LOAD * capacity:
        yield (
            f"Demand is tiny beside capacity: it peaks at {peak:,.4g} MW of {capacity:,.6g} MW, so "
            "capacity hardly limits any agent. Both are in MW; check unit, scale and wh_each."
        )
