"""Scenarios, footprints and the objective: plain arrays, no I/O."""

from glb_gym.model.fleet import Fleet
from glb_gym.model.forecast import Forecast
from glb_gym.model.impact import Impact
from glb_gym.model.scenario import Scenario
from glb_gym.model.signals import Signals
from glb_gym.model.sizes import Model, llama2

__all__ = ["Fleet", "Forecast", "Impact", "Model", "Scenario", "Signals", "llama2"]
