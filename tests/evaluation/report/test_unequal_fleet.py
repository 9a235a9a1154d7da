"""An analyst's fleet of 40, 12, 5, 2 and 0.3 MW, on a week of `world`'s traces.

Expected figures are worked out here from the traces and the plan's loads, and by a linear program
of this file's own.
"""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from pages import read
from scipy import sparse
from scipy.optimize import linprog

from glb_gym import evaluate, load_scenario
from glb_gym.evaluation import load_results, save_results
from glb_gym.evaluation.report import render_report

SITES = ["California", "Texas", "Virginia", "Ontario", "Brazil"]
CAPACITY = np.array([40, 12, 5, 2, 0.3])
HOURS, PUE, MU = 168, 1.2, np.array([1500.0, 60.0])
UNITS = {"price": "USD/MWh", "carbon": "t/MWh", "water": "m3/MWh", "offsite_water": "m3/MWh"}
OPENING, COST = "What would the best plan change?", "What does equity cost?"


class Sums(NamedTuple):
    bill: np.ndarray
    carbon: np.ndarray
    on_site: np.ndarray
    plants: np.ndarray

    @property
    def water(self):
        return self.on_site + self.plants

    @property
    def worst(self):
        return np.array([self.carbon.max(), self.water.max()])


class Fleet:
    def __init__(self, world, folder):
        week, self.folder = world.window(0, HOURS), folder
        self.traces = {key: getattr(week, key)[:, :5] for key in UNITS}
        self.demand = week.demand[:, :5] * CAPACITY
        assert (self.demand <= CAPACITY).all()  # So the nearest site serves all its own demand.
        times = pd.date_range(week.start, periods=HOURS, freq="h", name="time")
        for key, values in (self.traces | {"demand": self.demand}).items():
            pd.DataFrame(values, times, SITES).to_csv(folder / f"{key}.csv")

    def write(self, name, top="", **changed):
        """Write a fleet file. `changed` holds the keys that a site has in place of its own."""
        lines = ["version = 1", f'name = "{name}"', top]
        for site, capacity in zip(SITES, CAPACITY, strict=True):
            signal = f'{{{{ file = "{{}}.csv", column = "{site}", unit = "{{}}" }}}}'.format
            keys = {"capacity": capacity, "pue": PUE} | {k: signal(k, u) for k, u in UNITS.items()}
            keys |= changed.get(site, {})
            lines += [f"[sites.{site}]", *(f"{key} = {value}" for key, value in keys.items())]
            lines += [f"[gateways.{site}]", f"demand = {signal('demand', 'MW')}"]
        (self.folder / f"{name}.toml").write_text("\n".join(lines), encoding="utf-8")
        return self.folder / f"{name}.toml"

    def rates(self):
        price, carbon, water, offsite = self.traces.values()
        return Sums(PUE * price, PUE * carbon, water, PUE * offsite)

    def sums(self, load):
        return Sums(*((rate * load).sum(axis=0) for rate in self.rates()))

    def optimum(self, mu):
        """Return the best plan's sums, and the 2×5 duals of the worst site's footprints."""
        rates, columns = self.rates(), np.arange(5 * HOURS)
        footprints = [
            sparse.coo_array((rate.ravel(), (columns % 5, columns)))
            for rate in (rates.carbon, rates.water)
        ]
        served = sparse.coo_array((np.ones(5 * HOURS), (columns // 5, columns)))
        found = linprog(
            [*rates.bill.ravel(), *mu],
            sparse.hstack([sparse.vstack(footprints), -np.repeat(np.eye(2), 5, axis=0)]),
            np.zeros(10),
            sparse.hstack([served, np.zeros((HOURS, 2))]),
            self.demand.sum(axis=1),
            [(0, size) for size in np.tile(CAPACITY, HOURS)] + [(0, None)] * 2,
        )
        return self.sums(found.x[:-2].reshape(HOURS, 5)), -found.ineqlin.marginals.reshape(2, 5)


@pytest.fixture(scope="module")
def fleet(world, tmp_path_factory):
    return Fleet(world, tmp_path_factory.mktemp("fleet"))


def moves(was, now):
    return f"{'rises' if now > was else 'falls'} by {abs(now / was - 1):.1%}"


def signed(was, now):
    return f"{now / was - 1:+.1%}".replace("-", "−") if was != now else "0.0%"


def figure(value, digits=4):
    return f"{value:,.{max(digits - len(str(int(value))), 0)}f}"


def moves_by(was, now, form):
    return f"{moves(was.sum(), now.sum())} ({form.format(figure(abs(now.sum() - was.sum())))})"


def totals_change(old, new):
    return (
        f"the energy bill {moves_by(old.bill, new.bill, '${}')}, carbon "
        f"{moves_by(old.carbon, new.carbon, '{} t')} and water "
        f"{moves_by(old.water, new.water, '{} m³')}. Water on site "
        f"{moves(old.on_site.sum(), new.on_site.sum())}, and at power plants it "
        f"{moves(old.plants.sum(), new.plants.sum())}."
    )


def price_change(old, new):
    carbon, water = map(moves, old.worst, new.worst)
    return (
        f"the operating cost {moves_by(old.bill, new.bill, '${}')}, the worst site's carbon "
        f"{carbon} and the worst site's water {water}."
    )


def test_every_sentence_is_true(fleet, cli):
    out = fleet.folder / "out"
    agents = "nearest,energy,all,eglb"
    assert cli("evaluate", "--scenario", fleet.write("Five"), "--agents", agents, "-o", out)[0] == 0
    page = read((out / "report.html").read_text("utf-8"))
    loads = {run.agent: run.load for run in load_results(out / "results.json")}
    load, near = loads["eglb"], fleet.sums(fleet.demand)
    plan, cheap, blind = (fleet.sums(loads[name]) for name in ("eglb", "energy", "all"))
    (best, duals), (least, _) = fleet.optimum(MU), fleet.optimum([0, 0])

    (typed,) = re.findall(r"at weights of (\S+) \$/t and (\S+) ", page[COST].answers[0])
    chosen = np.array([float(text.replace(",", "")) for text in typed])
    within, beyond = (fleet.optimum(scale * chosen)[0] for scale in (1, 1.01))
    assert within.bill.sum() <= 1.03 * least.bill.sum() < beyond.bill.sum()

    def site(k):
        carbon, water = signed(near.carbon[k], plan.carbon[k]), signed(near.water[k], plan.water[k])
        return f"{SITES[k]} (carbon {carbon}, water {water})"

    def gap(sums):
        return (
            f"{(sums.bill.sum() + MU @ sums.worst) / (best.bill.sum() + MU @ best.worst) - 1:.2%}"
        )

    def peak(values, unit):
        return (
            f"peaks at {figure(values.max())} {unit} ({SITES[values.argmax()]}), "
            f"{values.max() / values.mean():.2f} times the mean site's"
        )

    def priced(prices, unit):
        count = (prices > 1e-6).sum()
        most = f"{SITES[prices.argmax()]} ({figure(prices.max())} $/{unit})"
        return f"at {count} site{'s' * int(count > 1)}, most at {most}"

    rises = np.maximum(plan.carbon / near.carbon, plan.water / near.water)
    switched, used = np.diff(load, axis=0).clip(0).sum(), load.mean(axis=0) / CAPACITY
    *others, last = (name for name, share in zip(SITES, used, strict=True) if share > 0.99995)
    assert {question: part.answers for question, part in page.items()} == {
        OPENING: [
            "Over these 168 hours, against sending demand to its nearest site, "
            + totals_change(near, plan),
            "The worst site's carbon {}, and the worst site's water {}.".format(
                *map(moves, near.worst, plan.worst)
            ),
            "4 sites lose: {}, {}, {} and {}.".format(*map(site, np.argsort(-rises)[:4])),
            f"One site gains: {site(0)}.",
            "The sites range from 0.3 to 40 MW, but are judged by their total carbon and water. So "
            "a large site counts as worst off for its size alone, and equity moves its load to "
            "smaller ones. To judge each MW alike, set per_mw = true in the fleet file.",
        ],
        COST: [
            "With hindsight, the most equity found for up to 3% more cost is at weights of "
            "{} $/t and {} $/m³. Against ignoring equity, ".format(*typed)
            + price_change(least, within),
            f"From the cheapest agent here, “energy”, to “eglb”, {price_change(cheap, plan)}",
        ],
        "Which agent comes closest to the optimum?": [
            f"“eglb” is the best online agent, {gap(plan)} above the offline optimum. Next is "
            f"“energy”, at {gap(cheap)}.",
            "One window and one seed give no interval, so this result may not hold for other "
            "weeks. Score many windows with --window-hours.",
        ],
        "What does the whole fleet use and pay?": [
            f"Under “eglb”, the fleet draws {figure(PUE * load.sum())} MWh, pays "
            f"${figure(plan.bill.sum())} for energy, emits {figure(plan.carbon.sum())} t of carbon "
            f"and uses {figure(plan.water.sum())} m³ of water. Against “all”, the bill "
            f"{moves(blind.bill.sum(), plan.bill.sum())}, carbon "
            f"{moves(blind.carbon.sum(), plan.carbon.sum())} and water "
            f"{moves(blind.water.sum(), plan.water.sum())}."
        ],
        "Who bears the footprint?": [
            f"Under “eglb”, carbon {peak(plan.carbon, 't')}; water {peak(plan.water, 'm³')}."
        ],
        "Could an operator run this plan?": [
            f"“eglb” switches {figure(switched)} MW on, or {figure(switched / 7)} MW a day. No "
            "switching_cost is set. No latency limits its routes. It starts with no history, and "
            "foresees nothing.",
            f"Under “eglb”, a site averages between {used[0]:.1%} of its capacity (California) and "
            f"100.0% ({' and '.join(filter(None, [', '.join(others), last]))}).",
        ],
        "What is a site's footprint worth?": [
            f"The optimum prices carbon {priced(duals[0], 't')}, and water "
            f"{priced(duals[1], 'm³')}."
        ],
        "Where does the data come from?": [],
    }

    opening = page[OPENING]
    assert next(iter(page)) == OPENING and "μ" not in str(opening)
    assert f"charge of ${figure(MU @ plan.worst)}, which nobody pays" in opening.notes[0]
    for k, name in enumerate(SITES):
        pairs = [(old[k], new[k]) for old, new in zip(near, plan, strict=True)]
        cells = [(figure(was, 3), figure(now, 3), signed(was, now)) for was, now in pairs]
        assert opening.rows[name] == [cell for three in cells for cell in three]
    assert {*SITES, *map(signed, near.water, plan.water)} <= set(opening.drawn[1])

    assert {"0; 0", "; ".join(typed), "1,500; 60"} <= set(page[COST].rows)
    for weights, cells in page[COST].rows.items():
        point, _ = fleet.optimum([float(text) for text in weights.replace(",", "").split("; ")])
        shown = [float(cell.replace(",", "")) for cell in cells[::2]]
        assert shown == pytest.approx([point.bill.sum(), *point.worst], rel=2e-4)
    assert {"0", "1,500"} <= set(page[COST].drawn[0]) and "60" in page[COST].drawn[1]


@pytest.mark.parametrize(
    ("keys", "weights", "plain"),
    [
        ({"Texas": {"water_impact": "{ weight = 6 }"}}, [1, 6, 1, 1, 1], "their total carbon."),
        ({"top": "per_mw = true"}, CAPACITY.mean() / CAPACITY, None),
        ({"top": "water_impact = { weight = 2 }"}, 2, "their total carbon and water."),
    ],
)
def test_sites_are_judged_by_the_impacts_that_were_set(fleet, keys, weights, plain):
    run = evaluate("eglb", load_scenario(fleet.write("Weighted", **keys)))
    page = read(render_report(run))
    was, now = (weights * fleet.sums(load).water for load in (fleet.demand, run.load))
    opening, burden = page[OPENING], page["Who bears the footprint?"]
    assert opening.answers[1].endswith(f"site's water impact {moves(was.max(), now.max())}.")
    assert "Water impact by site (weighted m³)" in opening.drawn[1]
    peak = f"water impact peaks at {figure(now.max())} weighted m³ ({SITES[now.argmax()]})"
    assert peak in burden.answers[0] and SITES[now.argmax()] in burden.drawn[1]
    assert plain in opening.answers[-1] if plain else "per_mw" not in opening.answers[-1]


def test_a_budget_that_no_plan_can_meet_is_missed_by_the_optimum_too(fleet):
    """California uses least water if the other sites are always full."""
    rest = (fleet.demand.sum(axis=1) - CAPACITY[1:].sum()).clip(0)
    least, allowance = rest @ fleet.rates().water[:, 0], 50.0 * HOURS
    budgets = {"water_budget": [50] + [np.inf] * 4, "water_overrun_price": 1e4}
    run = evaluate("eglb", load_scenario(fleet.write("Five")).replace(**budgets))
    page, used = read(render_report(run)), fleet.sums(run.load).water[0]

    def missed(water):
        return f"California's water by {water - allowance:.4g} m³ ({water / allowance - 1:.1%})"

    assert f"The plan misses 1 of 1 budget: {missed(used)}." in page[OPENING].answers
    part = page["Are the budgets met?"]
    assert part.rows == {"California, water": [f"! {used / allowance:.1%}"]}
    assert f"The optimum misses budgets: {missed(least)}." in part.answers[1]


def test_dry_cooling_is_compared_site_by_site_on_the_command_line(fleet, cli, tmp_path):
    today = evaluate("eglb", load_scenario(fleet.write("Five")))
    dry = evaluate("eglb", load_scenario(fleet.write("Dry", California={"water": 0, "pue": 1.5})))
    for run, name in ((today, "today.json"), (dry, "dry.json")):
        save_results(run, tmp_path / name)
    status, out, _ = cli("report", tmp_path / "today.json", tmp_path / "dry.json")
    old, new = fleet.sums(today.load), fleet.sums(dry.load)
    for values, factor in zip(new, (1.5 / PUE, 1.5 / PUE, 0, 1.5 / PUE), strict=True):
        values[0] *= factor
    question, part = next(iter(read((tmp_path / "today.html").read_text("utf-8")).items()))
    sentence = f"Over the same 168 hours, with both routed by “eglb”, {totals_change(old, new)}"
    assert (status, question) == (0, "What changes from “Five” to “Dry”?")
    assert part.answers[0] == sentence
    assert part.rows["California"][6:9] == [figure(old.on_site[0]), "0", "−100.0%"]
    printed = " ".join(out.split())
    assert sentence in printed and f"California {' '.join(part.rows['California'][:3])}" in printed
