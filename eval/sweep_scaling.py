"""Measure a sweep's speed-up on two cores, and what scheduling costs for each job.

python eval/sweep_scaling.py [--windows 100] [--repeats 3] [--scheduler ADDRESS]
"""

import argparse
import os
import tempfile
import time
from statistics import median
from typing import Any, NamedTuple

from glb_gym.experiments.sweeps import run_sweep

AGENTS = ["nearest", "energy", "all", "eglb", "mpc", "mpc(forecast=yesterday)", "offline"]
TARGET = 1.7


class Timing(NamedTuple):
    """One sweep into an empty folder."""

    jobs: int
    wall: float
    own: float
    """Processor time of the process that schedules: the part that more workers do not share."""
    total: float
    """Processor time of that process and its workers, which other programs hardly disturb."""


def timed(agents: list[str], windows: int, **where: Any) -> Timing:
    """Run agents on 432-hour windows of synthetic data, starting the workers afresh."""
    scenario = {"source": "synthetic", "settings": {"hours": 432 * windows}, "window_hours": 432}
    with tempfile.TemporaryDirectory() as folder:
        began = _clocks()
        sweep = run_sweep({"agents": agents, "scenarios": [scenario]}, folder, **where)
        spans = [end - start for start, end in zip(began, _clocks(), strict=True)]
    if sweep.failures:
        raise SystemExit(sweep.failures[0].message)
    return Timing(sweep.ran.total(), *spans)


def _clocks() -> tuple[float, float, float]:
    return time.perf_counter(), time.process_time(), sum(os.times()[:4])


def main() -> None:
    """Print the figures of docs/evidence/speed.md."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--windows", type=int, default=100)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--scheduler", help="Also measure the cost per job on this Dask cluster.")
    options = parser.parse_args()

    print(f"{os.cpu_count()} cores, load {os.getloadavg()[0]:.1f}")
    timed(AGENTS, 1, jobs=1)  # Compiles the kernels, if they are not yet cached.
    start = timed(["energy"], 1, jobs=2).wall
    pairs = [
        [timed(AGENTS, options.windows, jobs=jobs) for jobs in (1, 2)]
        for _ in range(options.repeats)
    ]
    one, two = (median(pair[side].wall for pair in pairs) for side in (0, 1))
    ratios = sorted(single.wall / double.wall for single, double in pairs)
    jobs, own = pairs[0][0].jobs, median(double.own for _, double in pairs)

    print(f"{jobs} jobs: {one:.1f} s in one process, {two:.1f} s in two")
    print(f"Speed-up: {median(ratios):.2f} ({ratios[0]:.2f} to {ratios[-1]:.2f}), target {TARGET}")
    overhead = median(double.total / single.total for single, double in pairs)
    print(f"Processor time in two processes: {overhead:.2f} times that in one")
    print(f"Starting a worker: {start:.1f} s")
    costs = {"local processes": own / jobs}
    if options.scheduler:
        remote = timed(AGENTS, options.windows, scheduler=options.scheduler)
        costs["the cluster"] = remote.own / remote.jobs
    for where, cost in costs.items():
        print(f"Scheduling on {where}: {1000 * cost:.1f} ms per job. 100 workers would give:")
        for length in (one / jobs, 1.0, 600.0):
            print(f"  {length / (length / 100 + cost):5.1f}× on jobs of {length:.3g} s")


if __name__ == "__main__":
    main()
