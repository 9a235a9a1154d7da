"""Run agents × settings × scenarios × windows × seeds, and keep every finished job."""

from glb_gym.experiments.sweeps.suite import Suite, load_suite
from glb_gym.experiments.sweeps.sweep import Failure, Sweep, run_sweep

__all__ = ["Failure", "Suite", "Sweep", "load_suite", "run_sweep"]
