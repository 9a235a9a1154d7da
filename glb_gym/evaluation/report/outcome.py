"""The opening answer: what the best plan does, against sending demand to its nearest site."""

from operator import attrgetter

import numpy as np

from glb_gym.evaluation.burdens import Burden
from glb_gym.evaluation.changes import (
    SITE_BY_SITE,
    Side,
    change_table,
    fleet_changes,
    site_changes,
)
from glb_gym.evaluation.comparisons import Comparison
from glb_gym.evaluation.formatting import amount, counted, listed, moves, some_sites
from glb_gym.evaluation.plots.sites import draw_before_and_after
from glb_gym.evaluation.report.images import Image, image, sites_height
from glb_gym.evaluation.report.section import Section
from glb_gym.evaluation.result import Result
from glb_gym.evaluation.summaries import FOOTPRINTS
from glb_gym.evaluation.tables import budget_notes, budget_table, mark_notes
from glb_gym.evaluation.totals import SiteTotals

UNEQUAL = 3.0
"""Capacities differ widely if the largest is this many times the smallest."""


def outcome(matched: Comparison, agent: str) -> Section:
    """Answer for a reader who knows neither the agents nor the weights."""
    section = Section("What would the best plan change?", [])
    sites, nearest = matched.setting.sites, matched.baseline_totals(agent)
    span = counted(matched.setting.hours, "hour")
    period = f"In an average {span}" if len(matched.windows) > 1 else f"Over these {span}"
    if agent == "nearest":
        section.answers.append("Nothing: the plan is to send all demand to its nearest site.")
    elif nearest is None:
        section.answers.append("That is unknown.")
    else:
        before, after = Side(nearest, sites), Side(matched.totals(agent), sites)
        section.answers.append(
            f"{period}, against sending demand to its nearest site, {fleet_changes(before, after)}"
        )
        if nearest.by_site is not None:
            section.answers += [_worst_off(matched, agent), *site_changes(before, after)]
            section.images = [_picture(matched, agent, one) for one in matched.burdens]
            section.add_table(SITE_BY_SITE, change_table(before, after))
    section.answers += _budgets(matched, agent)
    section.answers += _unequal_sites(matched)
    section.notes.append(_plan(matched, agent))
    if any(burden.judge for burden in matched.burdens):
        section.notes.append("An impact is a footprint as the scenario weighs it, such as per MW.")
    return section


def budgets(matched: Comparison, agents: list[str]) -> list[Section]:
    """Return a section with the share of each budget that each agent used, if there are any."""
    table = budget_table(matched, agents)
    if table is None:
        return []
    notes = ["A water budget counts power plants' water too.", *mark_notes(matched)]
    section = Section("Are the budgets met?", budget_notes(matched, agents), notes=notes)
    section.add_table("Each budget under each agent", table)
    return [section]


def _nearest(run: Result) -> SiteTotals:
    sites = run.baselines["nearest"].by_site
    assert sites is not None
    return sites


def _worst_off(matched: Comparison, agent: str) -> str:
    def effect(burden: Burden) -> str:
        before = matched.mean(agent, lambda run: burden.worst(_nearest(run)))
        change = moves(before, matched.worst(agent, burden), burden.unit)
        return f"worst site's {burden.noun} {change}"

    return "The {}, and the {}.".format(*map(effect, matched.burdens))


def _picture(matched: Comparison, agent: str, burden: Burden) -> Image:
    sites = matched.setting.sites
    before = matched.mean(agent, lambda run: burden.by_site(_nearest(run)))
    panel = (draw_before_and_after, sites, before, matched.mean(agent, burden.by_site), burden)
    return image(f"Each site's {burden.noun} before and after", sites_height(sites, 0.2), *panel)


def _budgets(matched: Comparison, agent: str) -> list[str]:
    first = matched.runs[agent][0].budgets
    if first is None:
        return []
    total = int(np.isfinite(first.allowance).sum())
    missed = matched.mean(agent, attrgetter("budgets.missed"))
    if not missed.any():
        return ["The plan meets every budget."]
    if len(matched.runs[agent]) == 1:
        misses = first.misses()
    else:
        kinds = list(FOOTPRINTS)
        misses = [
            f"{first.sites[site]}'s {kinds[kind]} in {missed[kind, site]:.0%} of the runs"
            for kind, site in np.argwhere(missed)
        ]
    named = some_sites(misses, 10, "more")
    return [f"The plan misses {len(misses)} of {counted(total, 'budget')}: {named}."]


def _unequal_sites(matched: Comparison) -> list[str]:
    """Warn that equal totals are no fairness between sites of very different sizes."""
    run = next((run for run in matched.each_run() if run.capacity is not None), None)
    if run is None or run.capacity is None or not run.capacity.any():
        return []
    sizes = run.capacity.max(axis=0)  # An outage does not make a site small.
    low, high = sizes[sizes > 0].min(), sizes.max()
    weighed = zip(matched.burdens, matched.setting.weights, strict=True)
    plain = [burden.kind for burden, weight in weighed if weight and burden.treats_sites_alike]
    if not plain or high < UNEQUAL * low:
        return []
    return [
        f"The sites range from {low:,.4g} to {high:,.4g} MW, but are judged by their total "
        f"{listed(plain)}. So a large site counts as worst off for its size alone, and equity "
        "moves its load to smaller ones. To judge each MW alike, set per_mw = true in the fleet "
        "file."
    ]


def _plan(matched: Comparison, agent: str) -> str:
    rivals = sum(not matched.is_oracle(one) for one in matched.runs)
    text = f"The plan comes from the agent, or routing rule, “{agent}”"
    if matched.is_oracle(agent):
        text += ". It sees some of the future, so a real fleet may do worse."
    else:
        text += f", the best of the {rivals} here that see no future." if rivals > 1 else "."
    if matched.seen_in_training(agent):
        text += " It trained on some of these hours, so it may do worse on others."
    if charge := matched.mean(agent, attrgetter("equity_cost")):
        text += f" Its score adds an equity charge of {amount(charge, '$')}, which nobody pays."
    return text
