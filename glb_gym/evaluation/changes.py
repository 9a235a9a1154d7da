"""Before and after, for the fleet and for each site: against `nearest`, or between two fleets."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from glb_gym.evaluation.comparisons import Comparison
from glb_gym.evaluation.formatting import (
    NOTHING,
    amount,
    direction,
    listed,
    moves,
    number,
    signed,
    some_sites,
)
from glb_gym.evaluation.summaries import FOOTPRINTS
from glb_gym.evaluation.tables import Column, Table, weighs_equity
from glb_gym.evaluation.totals import Totals
from glb_gym.model.text import printable

SITE_BY_SITE = "Each site before and after"
"""The title of `change_table`."""

_MOST_NAMED = 10
_VERDICTS = {  # By the directions in which a site's two footprints move
    frozenset({1}): ("loses", "lose"),
    frozenset({1, -1}): ("loses on one count", "lose on one count"),
    frozenset({-1}): ("gains", "gain"),
}
_QUANTITIES = {
    "bill": ("Bill", "$"),
    "carbon": ("Carbon", "t"),
    "water": ("Water", "m³"),
    "onsite_water": ("Water on site", "m³"),
    "offsite_water": ("Water at plants", "m³"),
}


class Side(NamedTuple):
    """The totals of one plan on one fleet, and that fleet's sites."""

    totals: Totals
    sites: Sequence[str]

    def by_site(self, quantity: str) -> dict[str, float]:
        """Return a field of `SiteTotals` by the sites' names. It is empty if it was not stored."""
        values = getattr(self.totals.by_site, quantity, None)
        return {} if values is None else dict(zip(self.sites, map(float, values), strict=True))

    def total(self, quantity: str) -> float:
        """Return that field's sum."""
        return sum(self.by_site(quantity).values())


def fleet_changes(before: Side, after: Side) -> str:
    """Say what happens to the bill, carbon and water, as the end of a sentence."""
    old, new = before.totals, after.totals
    effects = [
        f"{noun} {moves(getattr(old, name), getattr(new, name), _QUANTITIES[name][1], both=True)}"
        for name, noun in (("bill", "the energy bill"), ("carbon", "carbon"), ("water", "water"))
    ]
    text = f"{listed(effects)}."
    if _splits_water(before, after):
        on_site, at_plants = (
            moves(before.total(name), after.total(name), "m³")
            for name in ("onsite_water", "offsite_water")
        )
        text += f" Water on site {on_site}, and at power plants it {at_plants}."
    was, now = before.total("served_mwh"), after.total("served_mwh")
    if old.by_site and new.by_site and direction(was, now):
        text += f" The work differs too: the demand served {moves(was, now, 'MWh')}."
    others = (new.direct_cost - new.bill) - (old.direct_cost - old.bill)
    if direction(old.direct_cost, old.direct_cost + others):
        text += (
            f" Switching, lost quality and unserved demand cost {amount(abs(others), '$')} "
            f"{'more' if others > 0 else 'less'}, which is not in the bill."
        )
    return text


def site_changes(before: Side, after: Side) -> list[str]:
    """Name the sites whose carbon or water rises, then those that gain, largest changes first."""
    old, new = ({kind: side.by_site(kind) for kind in FOOTPRINTS} for side in (before, after))
    figures = {
        site: {kind: (old[kind].get(site, 0.0), new[kind].get(site, 0.0)) for kind in FOOTPRINTS}
        for site in [*before.sites, *after.sites]
    }

    def size(site: str) -> float:
        return max(abs(now - was) / (max(now, was) or 1) for was, now in figures[site].values())

    groups = defaultdict(list)
    for site in sorted(figures, key=size, reverse=True):
        pairs = figures[site]
        ways = {kind: way for kind, pair in pairs.items() if (way := direction(*pair))}
        effects = [f"{kind} {signed(*pairs[kind], FOOTPRINTS[kind])}" for kind in ways]
        groups[frozenset(ways.values())].append(f"{site} ({', '.join(effects)})")
    sentences = [] if any(1 in ways for ways in groups) else ["No site's carbon or water rises."]
    for directions, (one, many) in _VERDICTS.items():
        if sites := groups[directions]:
            subject = f"One site {one}" if len(sites) == 1 else f"{len(sites)} sites {many}"
            sentences.append(f"{subject}: {some_sites(sites, _MOST_NAMED)}.")
    return sentences


def gains_and_losses(comparison: Comparison, agents: Sequence[str]) -> list[str]:
    """Return `site_changes` against `nearest` for the first equity-aware agent, online if any."""
    agent = min(filter(weighs_equity, agents), key=comparison.is_oracle, default=None)
    nearest, sites = agent and comparison.baseline_totals(agent), comparison.setting.sites
    if not (agent and nearest and nearest.by_site):
        return []
    sentences = site_changes(Side(nearest, sites), Side(comparison.totals(agent), sites))
    return [printable(" ".join([f"From nearest to {agent}:", *sentences]))]


def change_table(before: Side, after: Side) -> Table:
    """Return each site's bill, carbon and water before and after, below the whole fleet's."""
    sites = list(dict.fromkeys([*before.sites, *after.sites]))
    water = ["onsite_water", "offsite_water"] if _splits_water(before, after) else ["water"]
    groups = []
    for name in ("bill", "carbon", *water):
        old, new = before.by_site(name), after.by_site(name)
        if not (old and new):
            continue
        rows = [(before.total(name), after.total(name)), *((old.get(k), new.get(k)) for k in sites)]
        heading, unit = _QUANTITIES[name]
        was, now = (
            [NOTHING if value is None else number(value, 3) for value in side]
            for side in zip(*rows, strict=True)
        )
        changes = [signed(first or 0.0, second or 0.0, unit) for first, second in rows]
        groups.append(
            [
                Column(heading, f"{unit} before", was),
                Column("", "after", now),
                Column("", "change", changes),
            ]
        )
    return Table("Site", ["Whole fleet", *map(printable, sites)], groups)


def _splits_water(*sides: Side) -> bool:
    """Without any off-site water, a scenario's `water` may stand for both kinds."""
    offsite = [side.by_site("offsite_water") for side in sides]
    return all(offsite) and any(any(sites.values()) for sites in offsite)
