"""The runs of `glb-gym evaluate`, in which an agent that fails spoils no other."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import count
from typing import Any

from glb_gym.agents.registry import make_agent, name_of
from glb_gym.cli.terminal import progress, say
from glb_gym.errors import GLBError, InputError
from glb_gym.evaluation.comparisons import SCALE_TAG
from glb_gym.evaluation.harness import evaluate, reference_of
from glb_gym.evaluation.result import Result
from glb_gym.evaluation.tradeoff import scaled, tradeoff_curve
from glb_gym.experiments.agent_source import AgentSource
from glb_gym.experiments.runner import JobError, execute
from glb_gym.model import Scenario

WEIGHT_SCALES = (0.0, 0.1, 0.3, 3.0, 10.0)
"""The multiples of a scenario's weights at which `--tradeoff` always runs, besides the curve's."""

# A long scenario's curve gets fewer solves, so that it takes about as long as this many steps.
_CURVE_STEPS, _FEWEST_SOLVES, _MOST_SOLVES = 100_000, 16, 200


class EvaluationRuns:
    """Scores agents as the user wrote them. Building it refuses bad names and settings.

    Attributes:
        names: What tables call each agent: its own name, or what was written if two share that.
        failures: What went wrong, by agent as written.
        interrupted: Whether the user has pressed Ctrl-C, after which nothing more runs.
    """

    def __init__(self, written: Sequence[str]) -> None:
        self.failures: dict[str, JobError] = {}
        self.interrupted, self._running = False, ""
        if not written:
            raise InputError("--agents names no agent. Give a list such as eglb,offline.")
        names = {}
        for text in written:
            agent = execute(partial(make_agent, text))
            if not isinstance(agent, JobError):
                names[text] = name_of(agent)
            elif isinstance(agent.__cause__, GLBError):
                raise InputError(f"{agent} ({agent.line})" if agent.line else str(agent))
            else:
                self.failures[text] = agent
        uses = Counter(names.values())
        self.names = {text: name if uses[name] == 1 else text for text, name in names.items()}
        self._sources = {text: AgentSource(text) for text in names}

    def score(self, windows: Sequence[Scenario]) -> list[Result]:
        """Score a fresh agent on each window, and return the runs that finished."""
        results: list[Result] = []
        with self._interruptible(), progress(len(windows) * len(self.names)) as advance:
            for number, window in enumerate(windows):
                place = f" on window {number + 1} of {len(windows)}" if len(windows) > 1 else ""
                self._running = f"the offline optimum{place}"
                advance("the offline optimum", number * len(self.names))
                if isinstance(reference := execute(partial(reference_of, window)), JobError):
                    raise reference
                for done, (text, name) in enumerate(self.names.items(), number * len(self.names)):
                    if text in self.failures:
                        continue
                    self._running = name + place
                    advance(name, done)
                    report = partial(_report_steps, advance, name, done, window)
                    score = partial(self._sources[text].score, name, window, reference, report)
                    if isinstance(result := execute(score), JobError):
                        self.failures[text] = result
                    else:
                        results.append(result)
        return results

    def curve(self, windows: Sequence[Scenario], extra_cost: float | None) -> list[Result]:
        """Return the optimum's trade-off: one point if it has no weights, and none if it fails."""
        solves = _CURVE_STEPS // sum(window.steps for window in windows)
        solves, done = min(max(solves, _FEWEST_SOLVES), _MOST_SOLVES), count()
        self._running = "the optimum's trade-off"
        with self._interruptible(), progress(solves) as advance:

            def report(scale: float) -> None:
                advance(f"the optimum at weights × {scale:g}", min(next(done), solves))

            options: dict[str, Any] = {"extra_cost": extra_cost, "most_solves": solves}
            if _has_weights(windows):
                curve = execute(partial(tradeoff_curve, windows, progress=report, **options))
            else:
                curve = execute(lambda: [evaluate("offline", window) for window in windows])
            if not isinstance(curve, JobError):
                return curve
            self.failures["The trade-off curve"] = curve
        return []

    def along(self, curve: list[Result], windows: Sequence[Scenario]) -> list[Result]:
        """Score the agents again at the other weights of the optimum's curve."""
        if not _has_weights(windows):
            say("Both weights are zero, so there is no trade-off to trace.", error=True)
            return []
        marks = {run.tags[SCALE_TAG]: run.tags for run in curve}
        scales = sorted({*WEIGHT_SCALES, *marks} - {1}) if curve else []
        weighted = [(scaled(window, scale), scale) for scale in scales for window in windows]
        scale_of = {window.digest: scale for window, scale in weighted}
        results = self.score([window for window, _ in weighted]) if weighted else []
        for result in results:
            scale = scale_of[result.scenario.digest]
            result.tags |= marks.get(scale, {SCALE_TAG: scale})
        return results

    @contextmanager
    def _interruptible(self) -> Iterator[None]:
        try:
            yield
        except KeyboardInterrupt:
            self.interrupted = True
            say(f"Stopped while running {self._running}. Finished runs are kept.", error=True)


def _report_steps(
    advance: Callable[[str, float], None], name: str, runs_done: int, window: Scenario, steps: int
) -> None:
    advance(name, runs_done + steps / window.steps)


def _has_weights(windows: Sequence[Scenario]) -> bool:
    return bool(windows[0].mu_carbon or windows[0].mu_water)
