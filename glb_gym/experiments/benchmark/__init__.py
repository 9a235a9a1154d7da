"""Score methods on the frozen tasks, beside stored baselines."""

from glb_gym.experiments.benchmark.protocol import benchmark
from glb_gym.experiments.benchmark.scores import Scores, load_scores

__all__ = ["Scores", "benchmark", "load_scores"]
