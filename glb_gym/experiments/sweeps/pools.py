"""The pools are in `glb_gym.experiments.pools`."""

from glb_gym.experiments.pools import open_pool as open_pool
from glb_gym.experiments.runner import Pool as Pool
