"""The env's summary observation, made from an agent's `Step`. A policy can then play any env."""

import numpy as np

from glb_gym.agents.protocol import Step
from glb_gym.arrays import Array
from glb_gym.envs.observations import summary
from glb_gym.envs.observations.base import Observation, observe
from glb_gym.envs.state import Episodes, new_episodes
from glb_gym.kernels import hot_kernel
from glb_gym.model.parameters import Parameters


def summarize(step: Step, means: Array, last_action: Array) -> Observation:
    """Bring an episode's running `means` up to this step, and return what the env would show."""
    fleet, parameters = step.fleet, step.fleet.parameters
    summarizer = summary.new_summarizer(fleet, step.seen, len(step.history))
    episodes = new_episodes(fleet, 1)._replace(means=means[None])
    if step.previous_load is None:
        timeline = np.vstack([step.history.table, step.seen.table])
        summary.begin_means(summarizer, parameters, timeline, episodes, np.zeros(1, np.int64))
    else:
        episodes.taken[0], episodes.served[0, :, 0] = step.index - 1, step.previous_load
        summary.update_means(summarizer, parameters, episodes, step.steps, last_action[None])
        episodes.previous[0] = step.previous_load[: episodes.previous.size]
    episodes.taken[0], episodes.footprints[0] = step.index, step.footprints
    observation = np.empty(summary.count_entries(fleet), np.float32)
    _observe(summarizer, parameters, episodes, step.steps, observation)
    return observation


@hot_kernel
def _observe(
    summarizer: summary.Summarizer,
    parameters: Parameters,
    episodes: Episodes,
    steps: int,
    out: Observation,
) -> None:
    observe(summarizer, parameters, episodes, 0, steps, out)
