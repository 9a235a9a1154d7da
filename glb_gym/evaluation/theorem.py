"""The bound of the paper's Theorem 1."""

import math

import numpy as np

from glb_gym.model import Scenario
from glb_gym.model.impact import impacts_and_slopes


def theorem_bound(scenario: Scenario, learning_rate: float) -> float:
    """Return the most, in $, by which Euclidean eGLB's objective can exceed the optimum.

    The rate applies to footprints in dollars, μ·footprint, so the theorem's constants are taken in
    those units too, in which both weights are 1. They use the whole trace: the bound is a statement
    after the run, and no agent sees it.
    """
    fleet, signals = scenario.fleet, scenario.signals
    gradients = (signals.intensities * fleet.peak_power).max(axis=(0, 2))  # c_m, w_m
    power = signals.capacity * fleet.peak_power
    bounds = np.ascontiguousarray((signals.intensities * power[:, None]).max(axis=0))  # z̄
    steepest = impacts_and_slopes(fleet.parameters.curves, bounds)[1].max()  # θ_m

    b = len(fleet.sites) / 2 * ((fleet.mu * bounds.max(axis=1)) ** 2).sum()
    c = steepest * np.count_nonzero(fleet.mu)
    d = steepest * fleet.mu @ gradients
    rate, steps, largest = learning_rate * fleet.step_hours, scenario.steps, signals.capacity.max()
    hourly = rate * b * steps + c * math.sqrt(2 / steps * (b + largest * d / rate))
    return float(hourly * scenario.hours)
