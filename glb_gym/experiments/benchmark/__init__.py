"""Score methods on the frozen tasks, beside stored baselines."""

from glb_gym.experiments.benchmark.protocol import benchmark
from glb_gym.experiments.benchmark.scores import Scores

__all__ = ["Scores", "benchmark"]
