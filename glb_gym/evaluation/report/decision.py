"""The report's opening: a few plans side by side, and the one to choose. It names no agent."""

from collections.abc import Callable
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from glb_gym.arrays import Array
from glb_gym.evaluation.budgets import BudgetUse
from glb_gym.evaluation.burdens import Burden
from glb_gym.evaluation.comparisons import EXTRA_COST_TAG, Comparison, WeightSweep
from glb_gym.evaluation.formatting import (
    NOTHING,
    direction,
    listed,
    moves,
    numbers,
    signed,
    some_sites,
    weight,
)
from glb_gym.evaluation.report.section import Section
from glb_gym.evaluation.summaries import FOOTPRINTS
from glb_gym.evaluation.tables import Column, Table
from glb_gym.evaluation.totals import Totals
from glb_gym.model.text import printable

EXTRA_COST = 0.03
"""The share of extra cost that the third option spends, unless the user asked for another."""


class Option(NamedTuple):
    """An agent's plan at one pair of weights or, if `is_today`, `nearest` on the same windows."""

    name: str
    comparison: Comparison
    agent: str = "offline"
    is_today: bool = False

    def mean(self, measure: Callable[[Totals], Any]) -> Any:
        """Average something about the plan's totals over the windows."""
        pick = (lambda run: run.baselines["nearest"]) if self.is_today else attrgetter("totals")
        return self.comparison.mean(self.agent, lambda run: measure(pick(run)))

    def by_site(self, burden: Burden) -> Array:
        """Return each site's burden."""
        return self.mean(lambda totals: burden.by_site(totals.by_site))

    def worst(self, burden: Burden) -> float:
        """Return the worst site's burden."""
        return self.mean(lambda totals: burden.worst(totals.by_site))

    @property
    def cost(self) -> float:
        """The operating cost, in $."""
        limits = self.comparison.setting.limits
        prices = np.array([1, limits.carbon_price, limits.water_price])
        return float(prices @ self.mean(attrgetter("direct_cost", "carbon", "water")))

    @property
    def permits(self) -> BudgetUse | None:
        """The use of each budget over all windows."""
        runs = self.comparison.runs[self.agent]
        sums = [run.baselines["nearest"] if self.is_today else run.totals for run in runs]
        return BudgetUse.pooled(
            runs[0].scenario, [totals.by_site for totals in sums if totals.by_site]
        )

    @property
    def overrun_fees(self) -> float:
        """What it pays beyond the budgets that have a price, in $. Limits have none."""
        info = self.comparison.each_run()[0].scenario

        def fees(totals: Totals) -> float:
            use = totals.by_site and BudgetUse.pooled(info, [totals.by_site])
            is_priced = np.logical_not(info.limits.hard_budgets)
            return float((use.prices * is_priced) @ use.overrun.sum(axis=1)) if use else 0.0

        return self.mean(fees)

    def change_from(self, other: "Option") -> str:
        """Say how the cost and the worst sites differ from another plan's."""
        effects = [f"the operating cost {moves(other.cost, self.cost, '$', both=True)}"]
        for burden in self.comparison.burdens:
            change = moves(other.worst(burden), self.worst(burden), burden.unit)
            effects.append(f"the {burden.whose} {burden.noun} {change}")
        return listed(effects)


def decision(sweep: WeightSweep, best: str) -> Section:
    """Set today's routing beside the best plans. Without their runs, `best` stands in for them."""
    here = next(point for point in sweep.tradeoff() if point.setting == sweep.main.setting)
    tried, limits = Option("Best rule tried", here, best), here.setting.limits
    plans, nearest = options(sweep), here.baseline_totals(best)
    today = [Option("Today" if plans else "Nearest site", here, best, is_today=True)]
    today *= bool(nearest and nearest.by_site)
    if plans:
        chosen, answer = _choice(*plans)
        note = "Today is each gateway's nearest site. The other plans know every hour in advance."
        if not here.is_oracle(best):
            note += f" Deciding hour by hour at your weights, {tried.change_from(plans[-1])}"
            note += f" (permits: {use.verdict()})." if (use := tried.permits) else "."
    else:
        plans, chosen = [tried], tried
        answer = "Today's routing is unknown."
        if today:
            answer = f"From the nearest site to the best rule tried, {tried.change_from(*today)}."
        note = "For the cheapest plan and what equity buys, add --report or --tradeoff to evaluate."
        note += " The rule tried sees some of the future." * here.is_oracle(best)
    if here.seen_in_training(best):
        note += " The rule tried was trained on some of these hours."
    section = Section("Which plan is best?", [answer], notes=[note])
    suggested = None if chosen is tried else chosen
    if use := chosen.permits:
        if suggested and use.is_impossible(limits):
            suggested, use = None, plans[0].permits or use
            section.answers = [
                f"No plan {use.keeps} every permit, so none is suggested. The least overrun in all "
                f"passes {some_sites(use.overruns(), 4, 'more')}."
            ]
        elif overruns := use.overruns():
            section.answers.append(f"It goes over some permits: {some_sites(overruns, 4, 'more')}.")
        section.notes += use.notes(limits)
    section.table = _table([*today, *dict.fromkeys(plans)], suggested)
    return section


def options(sweep: WeightSweep) -> list[Option]:
    """Return the optimum with no weights, for a little more money, and at the user's weights.

    Two of them may be one. There are none unless the first and the last were run.
    """
    curve = [point for point in sweep.tradeoff() if "offline" in point.runs]
    own = next((point for point in curve if point.setting == sweep.main.setting), None)
    if own is None or any(curve[0].setting.weights):
        return []
    asked = (run.tags.get(EXTRA_COST_TAG) for point in curve for run in point.each_run())
    extra = next((share for share in asked if isinstance(share, int | float)), EXTRA_COST)
    least, name = curve[0].cost("offline"), "Cheapest"
    limit = least + (extra + 1e-8) * abs(least)
    modest = [point for point in curve if point.cost("offline") <= limit][-1]
    if use := Option(name, curve[0]).permits:
        missing = (
            "closest to the permits" if use.is_impossible(own.setting.limits) else "overruns paid"
        )
        name += f", {missing}" if use.over.any() else " within the permits"
    names = {modest: f"Equity for {100 * extra:g}% more", own: "Your weights", curve[0]: name}
    return [Option(names[point], point) for point in (curve[0], modest, own)]


def _choice(cheapest: Option, modest: Option, own: Option) -> tuple[Option, str]:
    """Choose the user's weights, unless they cost more than the modest option, and say why."""
    chosen = own if own.cost <= modest.cost else modest
    answer = f"Choose “{chosen.name}”."
    if chosen != cheapest:
        answer += f" Against the cheapest plan, {chosen.change_from(cheapest)}."
    if chosen != own:
        answer += f" At your weights, the cost {moves(cheapest.cost, own.cost, '$', both=True)}."
    return chosen, answer


def _table(plans: list[Option], chosen: Option | None) -> Table:
    """Return a column for each plan. Under each figure stands its change from the first plan's."""
    first, rows = plans[0], {}
    info = first.comparison.each_run()[0].scenario

    def add(name: str, unit: str, values: list[float]) -> None:
        changes = ["", *(f"\n{signed(values[0], value, unit)}" for value in values[1:])]
        rows[f"{name}, {unit}"] = list(map(str.__add__, numbers(values), changes))

    add("Energy bill", "$", bills := [plan.mean(attrgetter("bill")) for plan in plans])
    if any(map(direction, bills, costs := [plan.cost for plan in plans])):
        add("With other costs", "$", costs)
    if any(fees := [plan.overrun_fees for plan in plans]):
        add("Fees for overruns", "$", fees)
    for kind, unit in FOOTPRINTS.items():
        add(kind.title(), unit, [plan.mean(attrgetter(kind)) for plan in plans])
    judged = first.comparison.burdens
    # Sites of different sizes are always shown per MW, since a total mostly tells the size.
    per_mw = [
        burden._replace(judge=None, sizes=info.sizes) for burden in judged if not burden.sizes
    ]
    for burden in judged + per_mw * (len(set(info.sizes or ())) > 1):
        label = f"{burden.whose.capitalize()} {burden.kind}"
        add(label, burden.unit, [plan.worst(burden) for plan in plans])
        cells = rows[list(rows)[-1]]
        for column, plan in enumerate(plans):
            worst = np.flatnonzero(burden.is_worst(plan.by_site(burden)))
            site = printable(info.sites[worst[0]]) if len(worst) == 1 else f"{len(worst)} sites"
            cells[column] += f", {site}" if column else f"\n{site}"
    if first.permits:
        uses = filter(None, (plan.permits for plan in plans))
        rows["Permits"] = [f"{use.verdict()}\n{printable(use.fullest())}" for use in uses]
    if chosen:
        weights = ("; ".join(map(weight, plan.comparison.setting.weights)) for plan in plans)
        rows["mu_carbon; mu_water"] = [
            NOTHING if plan.is_today else text.replace(",", "")
            for plan, text in zip(plans, weights, strict=True)
        ]
    columns = [
        Column(plan.name, "suggested" * (plan == chosen), list(cells))
        for plan, cells in zip(plans, zip(*rows.values(), strict=True), strict=True)
    ]
    return Table("", list(rows), [[column] for column in columns])
