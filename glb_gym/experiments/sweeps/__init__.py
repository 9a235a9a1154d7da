"""Run agents × settings × scenarios × windows × seeds, and keep every finished job."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from glb_gym.experiments.sweeps.runner import Failure, Sweep, run_sweep
    from glb_gym.experiments.sweeps.suite import Suite, load_suite

__all__ = ["Failure", "Suite", "Sweep", "load_suite", "run_sweep"]


def __getattr__(name: str) -> Any:
    """Import on first use, so that a worker, which needs only the jobs, starts sooner."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    home = "suite" if name in ("Suite", "load_suite") else "runner"
    return getattr(import_module(f"{__name__}.{home}"), name)
