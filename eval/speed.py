"""Print the speed table of docs/speed.md: python eval/speed.py [SECTION ...]

Each ratio compares two pieces of work timed in turn in this run, by their median times. Run it on
an idle Linux machine, after `glb-gym data fetch paper`.
"""

import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import contenders
import gymnasium as gym

from glb_gym import Scenario, evaluate, load_scenario, make_agent
from glb_gym.agents.oracles.offline import forget_optima

Work = Callable[[], Any]
Row = tuple[str, str, str, str, bool]
"""The work, what it stands beside, the target, what was measured, and whether that meets it."""


def race(ours: Work, theirs: Work, rounds: int) -> tuple[float, float]:
    """Return both median times in seconds, after one run of ours to load its compiled code."""
    ours()
    times: tuple[list[float], list[float]] = ([], [])
    for _ in range(rounds):
        for work, own in zip((ours, theirs), times, strict=True):
            began = time.perf_counter()
            work()
            own.append(time.perf_counter() - began)
    return statistics.median(times[0]), statistics.median(times[1])


def stepper(env: Any, steps: int) -> Work:
    """Return work that takes random actions, drawn beforehand, with every reset included."""
    env.reset(seed=0)
    env.action_space.seed(0)
    vector = hasattr(env, "num_envs")
    actions = [env.action_space.sample() for _ in range(16 if vector else 1024)]

    def work() -> None:
        for step in range(steps):
            _, _, terminated, truncated, _ = env.step(actions[step % len(actions)])
            if not vector and (terminated or truncated):
                env.reset()

    return work


def score(agent: str, scenario: Scenario) -> float:
    """Run an agent through `evaluate`, with no optimum remembered from before."""
    forget_optima()
    return evaluate(make_agent(agent), scenario).objective


def envs() -> Iterator[Row]:
    """The env beside CartPole."""
    for action in ("allocation", "price"):
        pair = gym.make("EquityGLB-v0", action=action), gym.make("CartPole-v1")
        ours, theirs = race(stepper(pair[0], 10_000), stepper(pair[1], 10_000), 15)
        measured = f"{theirs / ours:.2f}× ({ours * 100:.1f} µs a step)"
        work = f"`gym.make` step, {action} actions"
        yield work, "`CartPole-v1`", "≥ 0.5×", measured, theirs / ours >= 0.5
    for flexibility in ("full", "partial"):
        year = load_scenario("synthetic", hours=8760, flexibility=flexibility)
        for action in ("price", "allocation"):
            env = gym.make_vec(
                "EquityGLB-v0", 1024, scenario=year, episode_hours=432, action=action
            )
            cartpole = gym.make_vec("CartPole-v1", 1024)
            ours, theirs = race(stepper(env, 433), stepper(cartpole, 433), 15)
            target = 0.5 if (action, flexibility) == ("price", "full") else 0.05
            measured = f"{theirs / ours:.2f}× ({433 * 1024 / ours / 1e6:.1f}M steps/s)"
            work = f"1,024 vector envs, {action} actions, {flexibility} flexibility"
            yield work, "CartPole's vector env", f"≥ {target}×", measured, theirs / ours >= target


def faster(
    work: str, beside: str, target: int, ours: Work, theirs: Work, agreement: float, rounds: int
) -> Row:
    """Compare two ways to the same objective, which must agree to within `agreement`."""
    found: dict[Work, float] = {}
    own, other = race(
        lambda: found.update({ours: ours()}), lambda: found.update({theirs: theirs()}), rounds
    )
    apart = abs(found[ours] / found[theirs] - 1)
    measured = f"{other / own:.1f}× ({own * 1e3:.0f} ms; objectives {apart:.0e} apart)"
    return (
        work,
        beside,
        f"≥ {target}× faster",
        measured,
        other / own >= target and apart <= agreement,
    )


def agents() -> Iterator[Row]:
    """The agents beside their plain statements."""
    paper = load_scenario("paper")
    ours = partial(score, "eglb(learning_rate=1.7e-4)", paper)
    plain = partial(contenders.eglb_in_cvxpy, paper, 1.7e-4)
    yield faster("eGLB on `paper`", "two cvxpy problems an hour", 100, ours, plain, 1e-3, 5)
    ours, plain = partial(score, "mpc", paper), partial(contenders.mpc_in_cvxpy, paper)
    yield faster("MPC on `paper`", "a parametrised cvxpy problem", 5, ours, plain, 1e-3, 5)
    long = load_scenario("synthetic", hours=4320, flexibility="partial")
    ours, plain = partial(score, "offline", long), partial(contenders.offline_by_route, long)
    work = "`offline`, 4,320 hours, partial flexibility"
    yield faster(work, "one LP by route in HiGHS", 5, ours, plain, 1e-6, 1)
    for flexibility in ("full", "partial"):
        window = load_scenario("synthetic", flexibility=flexibility)
        plus, mpc = race(partial(score, "eglb-plus", window), partial(score, "mpc", window), 5)
        measured = f"{plus / mpc:.1f}× ({plus * 1e3:.0f} ms)"
        work = f"`eglb-plus`, 432 hours, {flexibility} flexibility"
        yield work, "our MPC", "≤ 5× the time", measured, plus / mpc <= 5


def python(code: str) -> str:
    """Run code in a new process, and return what it prints."""
    return subprocess.check_output([sys.executable, "-c", code], text=True)


def scale() -> Iterator[Row]:
    """A year of a hundred sites beside a tenth of it."""
    year, tenth = (load_scenario("synthetic", hours=hours, sites=100) for hours in (8760, 876))
    for agent in ("eglb", "offline"):
        short, long = race(partial(score, agent, tenth), partial(score, agent, year), 3)
        peak = python(  # getrusage would report this process's peak, which a child inherits.
            "import re, glb_gym as g\n"
            f"g.evaluate('{agent}', g.load_scenario('synthetic', hours=8760, sites=100))\n"
            "print(1024 * int(re.search(r'VmHWM:\\s*(\\d+)', open('/proc/self/status').read())[1]))"
        )
        measured = f"{long / short:.1f}× ({long:.1f} s, {int(peak) / 1e9:.2f} GB)"
        met = long / short <= 15 and int(peak) < 2e9
        yield f"`{agent}`, 8,760 hours, 100 sites", "876 hours", "≤ 15×, under 2 GB", measured, met


def start() -> Iterator[Row]:
    """A new process's first step beside its bare imports."""
    first_step = (
        "import glb_gym, gymnasium as gym\n"
        "env = gym.make('EquityGLB-v0'); env.reset(seed=0); env.step(env.action_space.sample())"
    )
    ours, theirs = race(partial(python, first_step), partial(python, "import gymnasium, numba"), 11)
    measured = f"{ours / theirs:.2f}× ({ours:.2f} s)"
    work = "Import, `gym.make` and a first step"
    yield work, "`import gymnasium, numba`", "≤ 2× the time", measured, ours / theirs <= 2


SECTIONS = {section.__name__: section for section in (envs, agents, scale, start)}

if __name__ == "__main__":
    if set(sys.argv[1:]) - SECTIONS.keys():
        sys.exit(f"{__doc__}\nSections: {', '.join(SECTIONS)}")
    print("| Work | Beside | Target | Measured | Met |\n|---|---|---|---|---|")
    for name in sys.argv[1:] or SECTIONS:
        for *cells, met in SECTIONS[name]():
            print("|", " | ".join([*cells, "yes" if met else "**no**"]), "|", flush=True)
