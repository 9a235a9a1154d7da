"""Which runs may be compared with which."""

import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from glb_gym.arrays import Array
from glb_gym.evaluation.burdens import Burden
from glb_gym.evaluation.marks import marks
from glb_gym.evaluation.result import Result, Results, as_list
from glb_gym.evaluation.summaries import Limits, ScenarioInfo
from glb_gym.evaluation.totals import SiteTotals, Totals
from glb_gym.evaluation.variants import distinct_names

SCALE_TAG = "weight_scale"
"""Marks a run made for the trade-off, at this multiple of the scenario's own weights."""
EXTRA_COST_TAG = "max_extra_cost"
"""Marks a run at the highest weights at which the optimum costs at most this share more."""

_PAPER_WEIGHTS = (1500.0, 60.0)
_DEAREST = 0.5


class Setting(NamedTuple):
    """What the windows of one comparison have in common."""

    name: str
    sites: tuple[str, ...]
    models: tuple[str, ...]
    hours: float
    step_minutes: int
    mu_carbon: float
    mu_water: float
    limits: Limits

    @classmethod
    def of(cls, info: ScenarioInfo) -> "Setting":
        """Return the setting of a window."""
        return cls(**{name: getattr(info, name) for name in cls._fields})

    @property
    def weights(self) -> tuple[float, float]:
        """μ for carbon, then for water."""
        return self.mu_carbon, self.mu_water


@dataclass(frozen=True, eq=False)
class Comparison:
    """The runs of one scenario at one pair of weights, with one set of limits and history.

    `runs` holds them by agent, in the order in which the agents first appear.
    """

    setting: Setting
    runs: dict[str, list[Result]]

    @cached_property
    def windows(self) -> list[str]:
        """The windows' digests, earliest first. Those with no date keep the order of the runs."""
        infos = {run.scenario.digest: run.scenario for run in self.each_run()}.values()
        dated = sorted(infos, key=lambda info: (str(info.start), info.start and info.digest))
        return [info.digest for info in dated]

    @cached_property
    def burdens(self) -> list[Burden]:
        """How the scenario judges carbon, and then water."""
        return Burden.both(run.scenario for run in self.each_run())

    def is_oracle(self, agent: str) -> bool:
        """Return whether an agent saw the future in any run."""
        return any(run.oracle for run in self.runs[agent])

    def foresight(self, agent: str) -> str | None:
        """Return what an agent foresaw in its runs: "" for nothing, and None if unknown."""
        runs = self.runs[agent]
        if any(run.oracle and not run.foresight for run in runs):
            return None
        return " or ".join(dict.fromkeys(run.foresight for run in runs if run.foresight))

    def seen_in_training(self, agent: str) -> bool | None:
        """Return whether an agent trained on hours of any of its runs, or None if unknown."""
        answers = [run.seen_in_training for run in self.runs[agent]]
        return True if any(answers) else None if None in answers else False

    def marks(self, agent: str) -> str:
        """Return the signs that follow an agent's name. Only the benchmark marks the unknown."""
        seen = bool(self.seen_in_training(agent))
        complete = len({run.scenario.digest for run in self.runs[agent]}) == len(self.windows)
        doubted = any(run.unlike_training for run in self.runs[agent])
        oracle = self.is_oracle(agent)
        return marks(oracle=oracle, seen_in_training=seen, complete=complete, doubted=doubted)

    def mean(self, agent: str, measure: Callable[[Result], Any]) -> Any:
        """Average a number or an array over an agent's runs of each window, then over windows."""
        windows = defaultdict(list)
        for run in self.runs[agent]:
            windows[run.scenario.digest].append(measure(run))
        mean = np.mean([np.mean(values, axis=0) for values in windows.values()], axis=0)
        return mean if mean.ndim else float(mean)

    def worst(self, agent: str, burden: Burden) -> float:
        """Return the mean burden of each run's worst site."""
        return self.mean(agent, burden.worst)

    def worst_shares(self, agent: str, burden: Burden) -> Array:
        """Return the share of an agent's runs in which each site is worst off, or tied for that."""
        sites = np.arange(len(self.setting.sites))
        return self.mean(agent, lambda run: np.isin(sites, worst_sites(burden.by_site(run))))

    def cost(self, agent: str) -> float:
        """Return the mean operating cost, in $."""
        return self.mean(agent, lambda run: run.operating_cost)

    def totals(self, agent: str) -> Totals:
        """Return an agent's mean totals."""
        return self._mean_totals(agent, lambda run: run.totals)

    def baseline_totals(self, agent: str, baseline: str = "nearest") -> Totals | None:
        """Return a baseline's mean totals on an agent's windows, if every run has them."""
        if not all(baseline in run.baselines for run in self.runs[agent]):
            return None
        return self._mean_totals(agent, lambda run: run.baselines[baseline])

    def _mean_totals(self, agent: str, pick: Callable[[Result], Totals]) -> Totals:
        totals = {run: pick(run) for run in self.runs[agent]}

        def means(kind: type, parts: dict[Result, Any]) -> dict[str, Any]:
            """Average each field that every run has. The others are None."""
            found = {}
            for name in (field.name for field in fields(kind) if field.name != "by_site"):
                values = {run: getattr(part, name) for run, part in parts.items()}
                known = all(value is not None for value in values.values())
                found[name] = self.mean(agent, values.__getitem__) if known else None
            return found

        sites = {run: sums.by_site for run, sums in totals.items()}
        by_site = SiteTotals(**means(SiteTotals, sites)) if all(sites.values()) else None
        return Totals(**means(Totals, totals), by_site=by_site)

    def where(self, keep: Callable[[Result], bool]) -> "Comparison":
        """Return some of the runs."""
        kept = {agent: list(filter(keep, runs)) for agent, runs in self.runs.items()}
        return Comparison(self.setting, {agent: runs for agent, runs in kept.items() if runs})

    def matched(self) -> "Comparison":
        """Keep the agents that ran the very windows of the agent that ran the most."""
        ran = {agent: {run.scenario.digest for run in runs} for agent, runs in self.runs.items()}
        most = max(ran.values(), key=len)
        return self.where(lambda run: ran[run.agent] == most)

    def each_run(self) -> list[Result]:
        """Return all the runs."""
        return [run for runs in self.runs.values() for run in runs]


class WeightSweep(NamedTuple):
    """One scenario at all its weights.

    Attributes:
        name: The scenario's name, without the weights.
        main: At the weights with the most runs; in a tie, the scenario's own or else the paper's.
        weighted: At every pair of weights, lightest first.
    """

    name: str
    main: Comparison
    weighted: list[Comparison]

    def tradeoff(self) -> list[Comparison]:
        """Return the main comparison and those that can be cut down to the same windows."""
        matched = {group.setting: group.matched() for group in self.weighted}
        starts = {k: {r.scenario.start for r in group.each_run()} for k, group in matched.items()}
        main = starts[self.main.setting]
        shared = main.intersection(*(others for others in starts.values() if others & main))
        if not shared:
            return [matched[self.main.setting]]
        cut = {k: group.where(lambda r: r.scenario.start in shared) for k, group in matched.items()}
        count = len(cut[self.main.setting].windows)
        return [group for group in cut.values() if len(group.windows) == count]

    def affordable(self) -> list[Comparison]:
        """Return the trade-off without the traced curve's far end, which would dwarf the rest.

        That begins at 50% more cost, or at twice the extra cost of the scenario's own weights.
        """
        weighted = self.tradeoff()
        costs = {group: group.cost("offline") for group in weighted if "offline" in group.runs}
        least = min(costs.values(), default=0.0)
        main = next((c for group, c in costs.items() if group.setting == self.main.setting), least)
        limit = least + max(_DEAREST * abs(least), 2 * (main - least))
        return [
            group
            for group in weighted
            if costs.get(group, least) <= limit
            or any(SCALE_TAG not in r.tags for r in group.each_run())
        ]


def comparisons(results: Results) -> list[Comparison]:
    """Sort runs by scenario, horizon, weights and limits, as they first appear.

    Scenarios that differ but have one name get names that tell them apart.
    """
    results = as_list(results)
    names = distinct_names([result.scenario for result in results])
    groups: dict[Setting, dict[str, list[Result]]] = defaultdict(dict)
    for result, name in zip(results, names, strict=True):
        setting = Setting.of(result.scenario)._replace(name=name)
        groups[setting].setdefault(result.agent, []).append(result)
    return [Comparison(setting, runs) for setting, runs in groups.items()]


def weight_sweeps(results: Results) -> list[WeightSweep]:
    """Gather the comparisons that differ only in their weights."""

    def precedence(group: Comparison) -> tuple[int, bool]:
        unscaled = [run for run in group.each_run() if run.tags.get(SCALE_TAG, 1) == 1]
        return len(unscaled), group.setting.weights == _PAPER_WEIGHTS

    families = defaultdict(list)
    for group in comparisons(results):
        families[_unweighted(group.setting)].append(group)
    return [
        WeightSweep(
            key.name,
            max(family, key=precedence),
            sorted(family, key=lambda group: group.setting.weights),
        )
        for key, family in families.items()
    ]


def worst_sites(footprints: Array) -> list[int]:
    """Return the sites within 0.01% of the largest footprint, since the optimum levels several."""
    return np.flatnonzero(footprints >= (1 - 1e-4) * footprints.max()).tolist()


def _unweighted(setting: Setting) -> Setting:
    """Forget the weights, also where a sweep has named a scenario `paper(mu_water=10)`."""
    name, count = re.subn(r"(?<=[( ])mu_(carbon|water)=[^,()]+(, )?", "", setting.name)
    if count:
        name = name.replace(", )", ")").replace("()", "")
    return setting._replace(name=name, mu_carbon=0.0, mu_water=0.0)
