"""What the report shows about one scenario: a section per question."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from glb_gym.evaluation import tables
from glb_gym.evaluation.comparisons import WeightSweep
from glb_gym.evaluation.formatting import counted
from glb_gym.evaluation.plots import agents, runs
from glb_gym.evaluation.plots.style import MOST_LABELS
from glb_gym.evaluation.report import answers
from glb_gym.evaluation.report.images import Image, image
from glb_gym.evaluation.result import Result
from glb_gym.evaluation.statistics import standings
from glb_gym.evaluation.summaries import FOOTPRINTS
from glb_gym.evaluation.tables import Table


@dataclass
class Section:
    """A question, its answer, and the evidence.

    Attributes:
        cards: Images under the name of their agent.
        folded: Long tables, shown when the reader opens their title.
        sources: Files, and the notes on each.
    """

    question: str
    answers: list[str]
    images: list[Image] = field(default_factory=list)
    cards: dict[str, list[Image]] = field(default_factory=dict)
    table: Table | None = None
    notes: list[str] = field(default_factory=list)
    folded: dict[str, Table] = field(default_factory=dict)
    sources: dict[str, list[str]] = field(default_factory=dict)


class Chapter:
    """One scenario's part of the page. At most `cards` agents are drawn over time."""

    def __init__(
        self, sweep: WeightSweep, baseline: str | None, styles: agents.AgentStyles, cards: int
    ) -> None:
        self.sweep, self.main, self.matched = sweep, sweep.main, sweep.main.matched()
        self.baseline, self.styles = baseline, styles
        self.rows = standings(self.main, baseline)
        self.ranked = [row for row in self.rows if row.agent in self.matched.runs]
        self.title, self.description = sweep.name, tables.describe(self.main)
        self.shown = self._first_window(cards)
        self._rows_height = 0.95 + 0.2 * len(self.rows)
        self._sites_height = 1.1 + 0.14 * min(max(len(self.main.setting.sites), 4), MOST_LABELS)

    @property
    def data_warnings(self) -> int:
        """How many of the notes on the sources are warnings."""
        notes = {note for notes in self._sources().sources.values() for note in notes}
        return sum(note.startswith("Warning:") for note in notes)

    def sections(self) -> list[Section]:
        """Answer every question."""
        return [
            self._ranking(),
            self._certainty(),
            self._totals(),
            self._burden(),
            self._cost(),
            self._operations(),
            self._load(),
            self._duals(),
            self._sources(),
        ]

    def _ranking(self) -> Section:
        section = Section(
            "Which agent comes closest to the optimum?",
            [answers.ranking(self.ranked)],
            table=tables.score_table(self.main, self.rows),
            notes=tables.notes(self.main, self.rows),
        )
        panels = {"Each agent's gap to the optimum": agents.draw_gaps}
        if any(math.isfinite(row.difference_low) for row in self.rows):
            panels["Each agent's gap less the baseline's"] = agents.draw_differences
        for words, draw in panels.items():
            section.images.append(
                image(words, self._rows_height, draw, self.main, self.rows, self.styles)
            )
        if len(self.ranked) < len(self.rows):
            left = ", ".join(row.agent for row in self.rows if row.agent not in self.matched.runs)
            section.notes.append(f"Left out of the answers, for running other windows: {left}.")
        return section

    def _certainty(self) -> Section:
        return Section("How sure are we?", [answers.certainty(self.matched, self.ranked)])

    def _totals(self) -> Section:
        names = [row.agent for row in self.ranked]
        return Section(
            "What does the whole fleet use and pay?",
            answers.fleet_totals(self.matched, self.ranked),
            table=tables.totals_table(self.matched, names),
            notes=[*tables.totals_notes(self.matched), *tables.mark_notes(self.matched)],
            folded={
                "Each site's bill under each agent": tables.site_table(
                    self.matched, names, "site_bills", "$"
                ),
                "Each site's facility energy under each agent": tables.site_table(
                    self.matched, names, "site_energy_mwh", "MWh"
                ),
            },
        )

    def _sources(self) -> Section:
        section = Section("Where does the data come from?", [])
        runs = self.main.each_run()
        for run in runs:
            for file, notes in (run.scenario.sources or {}).items():
                section.sources[file] = list(
                    dict.fromkeys([*section.sources.get(file, ()), *notes])
                )
        if section.sources:
            section.answers.append("These are the sources, with what was read, assumed or filled.")
        if any(run.scenario.sources is None for run in runs):
            section.answers.append(
                "Some runs were stored without their sources, which are unknown."
            )
        if not section.answers:
            section.answers.append(f"The scenario “{self.sweep.name}” names no source files.")
        return section

    def _burden(self) -> Section:
        names = [row.agent for row in self.ranked]
        section = Section("Who bears the footprint?", answers.burden(self.matched, self.ranked))
        section.table = tables.metric_table(self.matched, names)
        section.notes += tables.mark_notes(self.matched)
        for kind, unit in FOOTPRINTS.items():
            words = f"Each site's {kind} under each agent"
            section.folded[words] = tables.site_table(self.matched, names, kind, unit)
            if len(self.matched.each_run()) == 1:
                panel = (self._sites_height, runs.draw_footprints, self.shown[0], kind)
                section.images.append(image(words, *panel))
            else:
                spread = (self._rows_height, agents.draw_spread, self.matched, names, kind)
                section.images.append(image(words, *spread))
        if len(self.matched.each_run()) > len(names):
            section.notes.append(
                "The sentences and the dots average each site over the runs. The table averages "
                "each run's worst site, which gives more if that site changes from run to run."
            )
        return section

    def _cost(self) -> Section:
        weighted = self.sweep.tradeoff()
        section = Section(
            "What does equity cost?", answers.price_of_equity(weighted, self.main, self.ranked)
        )
        height = 3.2 + 0.09 * len({agent for one in weighted for agent in one.runs})
        for kind in FOOTPRINTS:
            words = f"Operating cost against the worst site's {kind}"
            panel = (agents.draw_tradeoff, weighted, self.main, kind, self.styles)
            section.images.append(image(words, height, *panel))
        section.notes.append(
            f"Lower left is better. Large marks are at {tables.weights(self.main)}."
        )
        if len(weighted) > 1:
            section.notes.append(
                f"Lines follow an agent through {len(weighted)} pairs of weights, from "
                f"{tables.weights(weighted[0])} to {tables.weights(weighted[-1])}, over "
                f"{counted(len(weighted[0].windows), 'window')}."
            )
        else:
            section.notes.append("For curves over the weights, run glb-gym evaluate --tradeoff.")
        if left := len(self.sweep.weighted) - len(weighted):
            section.notes.append(
                f"Not drawn, for running other windows: {counted(left, 'pair')} of weights."
            )
        if any(set(one.runs) != {"offline"} for one in self.sweep.weighted if one is not self.main):
            boards = [
                (tables.weights(one), one, standings(one, self.baseline))
                for one in self.sweep.weighted
            ]
            section.folded["Each agent's gap at each pair of weights"] = tables.gap_table(boards)
        section.notes += tables.mark_notes(*self.sweep.weighted)
        return section

    def _operations(self) -> Section:
        names = [row.agent for row in self.ranked]
        notes = ["MW switched adds up every rise in a site's load from one step to the next."]
        if self.main.setting.limits.latency_digest:
            notes.append(
                "Latency is the round trip, weighted by the demand served. 95% of that demand is "
                "served within p95."
            )
        return Section(
            "Could an operator run this plan?",
            answers.operations(self.matched, self.ranked),
            table=tables.operations_table(self.matched, names),
            notes=notes + tables.mark_notes(self.matched),
        )

    def _load(self) -> Section:
        section = Section("Where does the load go, and when?", [answers.traffic(self.shown[0])])
        for run in self.shown:
            words = f"Load by site over time under {run.agent}"
            panel = image(words, self._sites_height, runs.draw_load, run, self.shown)
            section.cards[self._name(run)] = [panel]
        if len(self.matched.windows) > 1:
            section.notes.append(
                f"This and the next section show the first of {len(self.matched.windows)} windows."
            )
        if any(row.seeds > 1 for row in self.ranked):
            section.notes.append("An agent with several seeds is drawn from its first.")
        if len(self.shown) < len(self.ranked):
            section.notes.append(
                f"{len(self.shown)} of the {len(self.ranked)} agents are drawn: the best, the "
                "baseline and the worst. In Python, result.plot() draws any run."
            )
        return section

    def _duals(self) -> Section:
        first = self.shown[0]
        section = Section("What is a site's footprint worth?", [answers.duals(first)])
        section.notes.append(
            "A dual price is what one more tonne or m³ at a site adds to the best objective. An "
            "online agent has to estimate it. Named lines are the sites that the optimum prices "
            "most; grey lines are the others. Long runs are averaged over a few steps at a time."
        )
        for kind in FOOTPRINTS:
            words = f"The optimum's price of each site's {kind}"
            panel = (runs.draw_optimal_prices, first, kind)
            section.images.append(image(words, self._sites_height, *panel))
        for run in filter(_moves_prices, self.shown):
            section.cards[self._name(run)] = [
                image(f"{run.agent}'s {kind} prices over time", 2.5, runs.draw_prices, run, kind)
                for kind in FOOTPRINTS
            ]
        return section

    def _first_window(self, most: int) -> Sequence[Result]:
        """Return a run of each agent to draw, the best online agent's first."""
        order = [row.agent for row in sorted(self.ranked, key=lambda row: row.oracle)]
        wanted = [order[0], self.rows[0].baseline, self.ranked[-1].agent]
        wanted += [row.agent for row in self.ranked]
        chosen = [agent for agent in dict.fromkeys(wanted) if agent in order][:most]
        first = self.matched.where(lambda run: run.scenario.digest == self.matched.windows[0])
        return [
            min(first.runs[agent], key=lambda run: repr(run.tags.get("seed")))
            for agent in order
            if agent in chosen
        ]

    def _name(self, run: Result) -> str:
        return run.agent + tables.marks(self.main, run.agent)


def _moves_prices(run: Result) -> bool:
    """Whether an agent has prices of its own, unlike `offline`, which holds the optimum's."""
    prices = run.shadow_prices
    return prices is not None and not (prices == run.reference.shadow_prices).all()
