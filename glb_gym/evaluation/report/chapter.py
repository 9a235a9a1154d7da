"""What the report shows about one scenario: a section per question."""

import math
from collections.abc import Sequence

from glb_gym.evaluation import tables
from glb_gym.evaluation.comparisons import WeightSweep
from glb_gym.evaluation.formatting import counted
from glb_gym.evaluation.marks import explain
from glb_gym.evaluation.plots import agents, runs
from glb_gym.evaluation.report import answers
from glb_gym.evaluation.report.decision import decision, options
from glb_gym.evaluation.report.images import image, sites_height
from glb_gym.evaluation.report.price import price_of_equity
from glb_gym.evaluation.report.section import Section
from glb_gym.evaluation.report.sites import budgets, site_by_site
from glb_gym.evaluation.result import Result
from glb_gym.evaluation.statistics import standings
from glb_gym.evaluation.summaries import FOOTPRINTS

_MANY = 3  # So many rival agents, on so many windows, are a contest.
(_ORACLE_NOTE,) = explain("*")  # Once is enough for this mark.


class Chapter:
    """One scenario's part of the page.

    Attributes:
        best: The agent that the answers are about.
        is_contest: Whether the leaderboard comes first: many agents ran many windows, and there
            are no plans to choose among.
        sources: The notes on each source file.
        warnings: How many of those are warnings.
        caveats: What casts doubt on stored runs.
    """

    def __init__(self, sweep: WeightSweep, baseline: str | None) -> None:
        self.sweep, self.main, self.matched = sweep, sweep.main, sweep.main.matched()
        self.baseline, self.title = baseline, sweep.name
        self.rows = standings(self.main, baseline)
        self.ranked = [row for row in self.rows if row.agent in self.matched.runs]
        self.names = [row.agent for row in self.ranked]
        self.best = answers.contenders(self.ranked)[0].agent
        rivals = [row for row in self.ranked if not row.oracle and row.agent != "nearest"]
        self.is_contest = min(len(rivals), len(self.matched.windows)) >= _MANY and not options(
            sweep
        )

        self.sources: dict[str, list[str]] = {}
        for run in self.main.each_run():
            for file, notes in run.scenario.sources.items():
                self.sources[file] = list(dict.fromkeys([*self.sources.get(file, ()), *notes]))
        distinct = {note for notes in self.sources.values() for note in notes}
        self.warnings = sum(note.startswith("Warning: ") for note in distinct)
        self.caveats = tables.caveats(self.main)
        self._rows_height = 0.95 + 0.2 * len(self.rows)
        self._sites_height = sites_height(self.main.setting.sites)

    @property
    def description(self) -> str:
        """What was run, but for the weights, which the page explains later."""
        return tables.describe(self.main).replace(f", {tables.weights(self.main)}", "")

    def sections(self, styles: agents.AgentStyles, cards: int) -> list[Section]:
        """Answer every question. At most `cards` agents are drawn over time."""
        shown, ranking = self._first_window(cards), self._ranking(styles)
        plain = [
            decision(self.sweep, self.best),
            *site_by_site(self.matched, self.best),
            *budgets(self.matched, self.names),
            price_of_equity(self.sweep, self.best, self.baseline, styles),
        ]
        sections = [ranking, *plain] if self.is_contest else [*plain, ranking]
        sections += [self._totals(), self._burden(), self._operations(shown), self._duals(shown)]
        for section in [section for section in sections if _ORACLE_NOTE in section.notes][1:]:
            section.notes.remove(_ORACLE_NOTE)
        return [*sections, self._sources()]

    def _ranking(self, styles: agents.AgentStyles) -> Section:
        table = tables.score_table(self.main, self.rows)
        costs = tables.cost_table(self.main, [row.agent for row in self.rows])
        section = Section(
            "Which agent comes closest to the optimum?",
            [answers.ranking(self.ranked), answers.certainty(self.matched, self.ranked)],
            table=table._replace(groups=costs.groups + table.groups),
            notes=[
                "An agent's objective adds the charges to its operating cost, at "
                f"{tables.weights(self.main)} on the worst sites. Its gap is how far that lies "
                "above the best plan in hindsight, the offline optimum.",
                *tables.notes(self.main, self.rows),
            ],
        )
        panels = {"Each agent's gap to the optimum": agents.draw_gaps}
        if any(math.isfinite(row.difference_low) for row in self.rows):
            panels["Each agent's gap less the baseline's"] = agents.draw_differences
        for words, draw in panels.items():
            panel = (draw, self.main, self.rows, styles)
            section.images.append(image(words, self._rows_height, *panel))
        if len(self.ranked) < len(self.rows):
            left = ", ".join(row.agent for row in self.rows if row.agent not in self.matched.runs)
            section.notes.append(f"Left out of the answers, for running other windows: {left}.")
        return section

    def _totals(self) -> Section:
        table = tables.totals_table(self.matched, self.names)
        table.groups.extend(tables.operations_table(self.matched, self.names).groups)
        notes = [*tables.TOTALS_NOTES, "MW switched adds up every rise in a site's load."]
        if self.main.setting.limits.latency_digest:
            notes[-1] += " Latency is the round trip; 95% of the demand served is within p95."
        return Section(
            "What does the whole fleet use and pay?",
            tables.raised_totals(self.matched, [self.best]),
            table=table,
            notes=notes + tables.mark_notes(self.matched),
            folded={
                "Each site's bill under each agent": self._by_site("site_bills", "$"),
                "Each site's energy under each agent": self._by_site("site_energy_mwh", "MWh"),
            },
        )

    def _burden(self) -> Section:
        section = Section("Who bears the footprint?", [answers.burden(self.matched, self.best)])
        paper = "The paper's metrics, before any impact function"
        section.folded[paper] = tables.metric_table(self.matched, self.names)
        for burden in self.matched.burdens:
            kind, panel = burden.kind, (agents.draw_spread, self.matched, self.names, burden)
            words = "Each site's {} under each agent".format
            section.images.append(image(words(burden.noun), self._rows_height, *panel))
            section.folded[words(kind)] = self._by_site(kind, FOOTPRINTS[kind])
        if len(self.matched.each_run()) > len(self.names):
            section.notes.append("Sites are ranked within each run, and each rank is averaged.")
        section.notes += tables.mark_notes(self.matched)
        return section

    def _operations(self, shown: Sequence[Result]) -> Section:
        section = Section(
            "Could an operator run this plan?",
            [answers.operations(self.matched, self.best), answers.traffic(shown[0])],
        )
        for run in shown:
            words = f"Load by site over time under {run.agent}"
            panel = image(words, self._sites_height, runs.draw_load, run, shown)
            section.cards[self._name(run)] = [panel]
        if len(self.matched.windows) > 1:
            section.notes.append(
                f"Loads by site, and the next section, are of the first of "
                f"{counted(len(self.matched.windows), 'window')}."
            )
        if any(row.seeds > 1 for row in self.ranked):
            section.notes.append("An agent with several seeds is drawn from its first.")
        if len(shown) < len(self.ranked):
            section.notes.append(
                f"{len(shown)} of the {len(self.ranked)} agents are drawn: the best, the "
                "baseline and the worst. In Python, result.plot() draws any run."
            )
        section.notes += tables.mark_notes(self.matched)
        return section

    def _duals(self, shown: Sequence[Result]) -> Section:
        section = Section("What is a site's footprint worth?", [answers.duals(shown[0])])
        section.notes.append(
            "A dual price is what one more t or m³ at a site adds to the best objective. Online "
            "agents estimate it. The sites priced most are named."
        )
        for run in filter(_moves_prices, shown):
            section.cards[self._name(run)] = [
                image(f"{run.agent}'s {kind} prices over time", 2.5, runs.draw_prices, run, kind)
                for kind in FOOTPRINTS
            ]
        if not section.cards:  # Those show the optimum's prices too.
            for kind in FOOTPRINTS:
                words = f"The optimum's price of each site's {kind}"
                panel = (runs.draw_optimal_prices, shown[0], kind)
                section.images.append(image(words, self._sites_height, *panel))
        return section

    def _sources(self) -> Section:
        nothing = (
            [] if self.sources else [f"The scenario “{self.sweep.name}” names no source files."]
        )
        return Section("Where does the data come from?", nothing, sources=self.sources)

    def _by_site(self, attribute: str, unit: str) -> tables.Table:
        return tables.site_table(self.matched, self.names, attribute, unit)

    def _first_window(self, most: int) -> Sequence[Result]:
        """Return a run of each agent to draw, the best online agent's first."""
        order = [row.agent for row in sorted(self.ranked, key=lambda row: row.oracle)]
        wanted = [order[0], self.rows[0].baseline, self.names[-1], *self.names]
        chosen = [agent for agent in dict.fromkeys(wanted) if agent in order][:most]
        first = self.matched.where(lambda run: run.scenario.digest == self.matched.windows[0])
        return [
            min(first.runs[agent], key=lambda run: repr(run.tags.get("seed")))
            for agent in order
            if agent in chosen
        ]

    def _name(self, run: Result) -> str:
        return run.agent + self.main.marks(run.agent)


def _moves_prices(run: Result) -> bool:
    """Whether an agent has prices of its own, unlike `offline`, which holds the optimum's."""
    prices = run.shadow_prices
    return prices is not None and not (prices == run.reference.shadow_prices).all()
