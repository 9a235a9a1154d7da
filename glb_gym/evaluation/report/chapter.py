"""What the report shows about one scenario: a section per question."""

import math
from collections.abc import Sequence

from glb_gym.evaluation import changes, tables
from glb_gym.evaluation.comparisons import WeightSweep
from glb_gym.evaluation.formatting import counted
from glb_gym.evaluation.plots import agents, runs
from glb_gym.evaluation.report import answers
from glb_gym.evaluation.report.decision import Option, decision, options
from glb_gym.evaluation.report.price import price_of_equity
from glb_gym.evaluation.report.section import Section, image, sites_height
from glb_gym.evaluation.result import Result
from glb_gym.evaluation.statistics import standings
from glb_gym.evaluation.summaries import FOOTPRINTS

_MANY = 3  # So many rival agents, on so many windows, are a contest.


class Chapter:
    """One scenario's part of the page.

    Attributes:
        best: The agent that the answers are about.
        has_options: Whether the optimum's plans are there to choose among.
        is_contest: Whether the leaderboard comes first: many agents, many windows, no options.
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
        self.has_options = bool(options(sweep))
        is_large = min(len(rivals), len(self.matched.windows)) >= _MANY
        self.is_contest = is_large and not self.has_options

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
        price = price_of_equity(self.sweep, self.best, self.baseline, styles)
        plain = [decision(self.sweep, self.best), self.site_by_site(), self.budgets(), price]
        sections = [ranking, *plain] if self.is_contest else [*plain, ranking]
        sections += [self._totals(), self._burden(), self._loads(shown), self._duals(shown)]
        nothing = [f"The scenario “{self.sweep.name}” names no source files."] * (not self.sources)
        sources = Section("Where does the data come from?", nothing, sources=self.sources)
        return [*filter(None, sections), sources]

    def site_by_site(self) -> Section | None:
        """Compare the best agent's plan with `nearest`, if that was stored."""
        matched, agent = self.matched, self.best
        sites, nearest = matched.setting.sites, matched.baseline_totals(agent)
        if agent == "nearest" or nearest is None or nearest.by_site is None:
            return None
        sides = changes.Side(nearest, sites), changes.Side(matched.totals(agent), sites)
        span = counted(matched.setting.hours, "hour")
        period = f"In an average {span}" if len(matched.windows) > 1 else f"Over these {span}"
        fleet = changes.fleet_changes(*sides)
        answer = f"{period}, from the nearest site to the best rule tried, {fleet}"
        section = Section("Which sites gain, and which lose?", [answer])
        section.answers += changes.site_changes(*sides)
        for burden in matched.burdens:
            was = Option("", matched, agent, is_today=True).by_site(burden)
            now = matched.mean(agent, burden.by_site)
            words = f"Each site's {burden.noun} before and after"
            panel = (agents.draw_before_and_after, sites, was, now, burden)
            section.images.append(image(words, sites_height(sites, 0.2), *panel))
        section.folded[changes.SITE_BY_SITE] = changes.change_table(*sides)
        note = f"That rule is the agent “{agent}”, at your weights."
        if matched.is_oracle(agent):
            note += " It sees some of the future, so a real fleet may do worse."
        if any(burden.judge and not burden.sizes for burden in matched.burdens):
            note += " An impact is a footprint as the scenario weighs it."
        section.notes.append(note)
        return section

    def budgets(self) -> Section | None:
        """Give the share of each budget that each agent used, if there are any."""
        table = tables.budget_table(self.matched, self.names)
        if table is None:
            return None
        section = Section("Are the budgets met?", tables.budget_notes(self.matched, self.names))
        section.add_table("Each budget under each agent", table)
        section.notes = tables.mark_notes(self.matched)
        return section

    def _ranking(self, styles: agents.AgentStyles) -> Section:
        table = tables.score_table(self.main, self.rows)
        costs = tables.cost_table(self.main, [row.agent for row in self.rows])
        section = Section(
            "Which agent comes closest to the optimum?",
            [answers.ranking(self.ranked), *answers.certainty(self.matched, self.ranked)],
            table=table._replace(groups=costs.groups + table.groups),
            notes=[
                "An agent's objective adds the charges to its operating cost, at "
                f"{tables.weights(self.main)}. Its gap is how far that lies above the best plan "
                "in hindsight, the offline optimum.",
                *tables.cost_notes(self.main),
                *tables.notes(self.main, self.rows),
            ],
        )
        panel = (self._rows_height, agents.draw_gaps, self.main, self.rows, styles)
        section.images.append(image("Each agent's gap to the optimum", *panel))
        if any(math.isfinite(row.difference_low) for row in self.rows):
            section.images.append(image("Each agent's gap less the baseline's", *panel, True))
        if left := ", ".join(row.agent for row in self.rows if row.agent not in self.names):
            section.notes.append(f"Left out of the answers, for running other windows: {left}.")
        return section

    def _totals(self) -> Section:
        return Section(
            "What does the whole fleet use and pay?",
            tables.raised_totals(self.matched, [self.best]),
            table=tables.totals_table(self.matched, self.names),
            notes=list(tables.TOTALS_NOTES),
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
        return section

    def _loads(self, shown: Sequence[Result]) -> Section:
        section = Section("Could an operator run this plan?", [answers.traffic(shown[0])])
        for run in shown:
            words = f"Load by site over time under {run.agent}"
            panel = image(words, self._sites_height, runs.draw_load, run, shown)
            section.cards[self._name(run)] = [panel]
        if len(shown) < len(self.matched.each_run()):
            section.notes.append(
                "This section and the next draw the first window and seed of the best "
                f"{counted(len(shown), 'agent')}. In Python, result.plot() draws any run."
            )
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

    def _by_site(self, attribute: str, unit: str) -> tables.Table:
        return tables.site_table(self.matched, self.names, attribute, unit)

    def _first_window(self, most: int) -> Sequence[Result]:
        """Return a run of each agent to draw, the best online agent's first."""
        first = self.matched.where(lambda run: run.scenario.digest == self.matched.windows[0])
        return [
            min(first.runs[agent], key=lambda run: repr(run.tags.get("seed")))
            for agent in sorted(self.names, key=self.matched.is_oracle)[:most]
        ]

    def _name(self, run: Result) -> str:
        return run.agent + self.main.marks(run.agent)


def _moves_prices(run: Result) -> bool:
    """Whether an agent has prices of its own, unlike `offline`, which holds the optimum's."""
    prices = run.shadow_prices
    return prices is not None and not (prices == run.reference.shadow_prices).all()
