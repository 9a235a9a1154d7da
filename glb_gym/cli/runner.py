"""Scoring the agents of a command line, so that one that fails spoils no other."""

import time
import traceback
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import count
from pathlib import Path

import glb_gym
from glb_gym.agents.registry import make_agent, name_of
from glb_gym.cli.terminal import say
from glb_gym.errors import GLBError, InputError
from glb_gym.evaluation.comparisons import SCALE_TAG
from glb_gym.evaluation.harness import evaluate, reference_of
from glb_gym.evaluation.result import Result
from glb_gym.evaluation.summaries import Reference
from glb_gym.evaluation.tradeoff import scaled, tradeoff_curve
from glb_gym.model import Scenario

WEIGHT_SCALES = (0.0, 0.1, 0.3, 3.0, 10.0)
"""The multiples of a scenario's weights at which `--tradeoff` always runs, besides the curve's."""

# A long scenario's curve gets fewer solves, so that it takes about as long as this many steps.
_CURVE_STEPS, _FEWEST_SOLVES, _MOST_SOLVES = 100_000, 16, 200
_LONG_SOLVE = 80_000  # Steps × sites, at which the optimum may take several seconds.
_HEAD_START_SECONDS = 20.0  # Short, since Ctrl-C can keep only the runs that have their optimum.


class Runner:
    """Agents as the user wrote them. Building it refuses bad names and settings.

    Attributes:
        names: What tables call each agent: its own name, or what was written if two share that.
        failures: What went wrong, by agent as written.
        interrupted: What was running when the user pressed Ctrl-C, after which nothing more runs.
    """

    def __init__(self, written: Sequence[str]) -> None:
        self.failures: dict[str, str] = {}
        self.interrupted: str | None = None
        self._acts: dict[str, str] = {}  # Where to point when the env refuses a decision.
        if not written:
            raise InputError("--agents names no agent. Give a list such as eglb,offline.")
        names = {}
        for text in dict.fromkeys(written):
            try:
                agent = make_agent(text)
            except GLBError as error:
                where = _place(error.__cause__) if error.__cause__ else ""
                raise InputError(f"{error}{f' ({where})' if where else ''}") from None
            except (Exception, SystemExit) as error:
                self._fail(text, error)
            else:
                names[text] = name_of(agent)
                if code := getattr(getattr(agent, "act", None), "__code__", None):
                    self._acts[text] = f"{code.co_filename}, line {code.co_firstlineno}"
        uses = Counter(names.values())
        self.names = {text: name if uses[name] == 1 else text for text, name in names.items()}

    def run(
        self, windows: Sequence[Scenario], advance: Callable[[str, float], None]
    ) -> list[Result]:
        """Score a fresh agent on each window, and return the runs that finished.

        `advance` gets what is running, and the number of runs done. Where the optimum takes long,
        the agents have a head start, and their costs are printed at once.
        """
        results: list[Result] = []
        try:
            for number, window in enumerate(windows):
                place = f" on window {number + 1} of {len(windows)}" if len(windows) > 1 else ""
                reference, waiting = None, dict[str, Result]()
                is_long = window.steps * len(window.sites) >= _LONG_SOLVE
                solve_by = time.monotonic() + _HEAD_START_SECONDS * is_long
                for done, text in enumerate([*self.names, None], number * len(self.names)):
                    if reference is None and (text is None or time.monotonic() >= solve_by):
                        running = f"the offline optimum{place}"
                        advance("the offline optimum", done)
                        reference = reference_of(window)
                        results += self._checked(waiting)
                    if text is None or text in self.failures:
                        continue
                    running = f"{self.names[text]}{place}"

                    def report(steps: int, name: str = self.names[text], done: int = done) -> None:
                        advance(name, done + steps / windows[0].steps)

                    if (run := self._score(text, window, reference, report)) and reference:
                        results.append(run)
                    elif run:
                        waiting[text] = run
                        say(f"{running} cost ${run.objective:,.0f}.", error=True)
        except (KeyboardInterrupt, SystemError) as error:
            if not _is_interrupt(error):
                raise
            self.interrupted = running
        return results

    def curve(
        self,
        windows: Sequence[Scenario],
        advance: Callable[[str, float], None],
        extra_cost: float | None,
    ) -> list[Result]:
        """Return the optimum's trade-off, or nothing if it fails. `advance` gets the share done."""
        solves = _CURVE_STEPS // sum(window.steps for window in windows)
        solves, done = min(max(solves, _FEWEST_SOLVES), _MOST_SOLVES), count()

        def report(scale: float) -> None:
            advance(f"the optimum at weights × {scale:g}", min(next(done) / solves, 1))

        try:
            return tradeoff_curve(
                windows, extra_cost=extra_cost, most_solves=solves, progress=report
            )
        except GLBError as error:
            self.failures["the trade-off"] = f"The trade-off curve failed: {error}"
        except (KeyboardInterrupt, SystemError) as error:
            if not _is_interrupt(error):
                raise
            self.interrupted = "the optimum's trade-off"
        return []

    def tradeoff(
        self,
        windows: Sequence[Scenario],
        scales: Sequence[float],
        advance: Callable[[str, float], None],
    ) -> list[Result]:
        """Score the agents again at each of these multiples of the weights."""
        results = []
        for number, scale in enumerate(scales):
            before = number * len(windows) * len(self.names)

            def report(name: str, done: float, scale: float = scale, before: int = before) -> None:
                advance(f"weights × {scale:g}: {name}", before + done)

            weighted = [scaled(window, scale) for window in windows]
            for result in [] if self.interrupted else self.run(weighted, report):
                result.tags[SCALE_TAG] = scale
                results.append(result)
        return results

    def _score(
        self, text: str, window: Scenario, known: Reference | None, report: Callable[[int], None]
    ) -> Result | None:
        try:
            report(0)
            agent = make_agent(text)
            return evaluate(agent, window, name=self.names[text], reference=known, progress=report)
        except (Exception, SystemExit) as error:
            self._fail(text, error)
            return None

    def _checked(self, waiting: dict[str, Result]) -> Iterator[Result]:
        """Yield the runs that finished before the optimum, unless they beat its lower bound."""
        for text, run in waiting.items():
            try:
                run.hindsight = run.reference
                yield run
            except GLBError as error:
                self._fail(text, error)

    def _fail(self, text: str, error: BaseException) -> None:
        if _is_interrupt(error):
            raise KeyboardInterrupt from None
        where = _place(error) or self._acts.get(text)
        kind = "" if isinstance(error, GLBError) else f"{type(error).__name__}: "
        self.failures[text] = f"{text} failed{f' at {where}' if where else ''}: {kind}{error}"


def _is_interrupt(error: BaseException | None) -> bool:
    """Ctrl-C in compiled code can surface as the cause of a SystemError."""
    return isinstance(error, KeyboardInterrupt) or bool(error and _is_interrupt(error.__cause__))


def _place(error: BaseException) -> str:
    """Return the last line run in the first file outside glb-gym, which is the agent's own."""
    package = str(Path(glb_gym.__file__).parent)
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not Path(frame.filename).is_relative_to(package) and _is_users(frame.filename)
    ]
    own = [frame for frame in frames if frame.filename == frames[0].filename]
    return f"{own[-1].filename}, line {own[-1].lineno}" if own else ""


def _is_users(filename: str) -> bool:
    return not filename.startswith("<") and "importlib" not in Path(filename).parts
