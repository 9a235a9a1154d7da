"""Time `benchmark` beside a cheap policy's bare episodes: python eval/benchmark_overhead.py

The target is at most twice their time, on all the tasks, once the data is loaded. Each time is
the least of five, taken in turns.
"""

import time
from collections.abc import Callable

import gymnasium as gym
import numpy as np

from glb_gym import benchmark, evaluate
from glb_gym.data.tasks import TASKS

DUAL = "EquityGLBDual-v0"
WINDOWS = [window for task in TASKS.values() for window in task.windows()]


def rule(observation: np.ndarray) -> np.ndarray:
    """The `feedback` rule, than which few policies are cheaper."""
    return observation[:20] / 3


def in_a_plain_loop() -> None:
    """Step an env through each window, and record nothing."""
    for window in WINDOWS:
        env = gym.make(DUAL, scenario=window)
        observation, ended = env.reset()[0], False
        while not ended:
            observation, _, ended, _, _ = env.step(rule(observation))


CONTENDERS: dict[str, Callable[[], object]] = {
    "benchmark, with its table": lambda: benchmark({"rule": rule}, env=DUAL).table,
    "evaluate on each window, no optimum": lambda: [evaluate(rule, w, env=DUAL) for w in WINDOWS],
    "gym.make and a plain loop": in_a_plain_loop,
}

if __name__ == "__main__":
    seconds: dict[str, list[float]] = {name: [] for name in CONTENDERS}
    for _ in range(5):
        for name, play in CONTENDERS.items():
            began = time.perf_counter()
            play()
            seconds[name].append(time.perf_counter() - began)
    ours, *others = (min(times) for times in seconds.values())
    for name, least in zip(CONTENDERS, [ours, *others], strict=True):
        print(f"{name:38}{least:6.2f} s   benchmark takes {ours / least:.2f} times as long")
