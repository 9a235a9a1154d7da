"""Run agents × settings × scenarios × windows × seeds, and keep every finished job."""

from glb_gym.experiments.sweeps.runner import Failure, Sweep, run_sweep
from glb_gym.experiments.sweeps.suite import Suite, load_suite

__all__ = ["Failure", "Suite", "Sweep", "load_suite", "run_sweep"]
