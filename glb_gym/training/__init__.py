"""Training policies. Importing this package loads no torch until a name is used."""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from glb_gym.errors import MissingExtraError

if TYPE_CHECKING:
    from glb_gym.training.backprop.simulator import SoftSimulator
    from glb_gym.training.ppo import train_ppo
    from glb_gym.training.site_policy import SitePolicy

_HOMES = {"train_ppo": "ppo", "SitePolicy": "site_policy", "SoftSimulator": "backprop.simulator"}

__all__ = ["SitePolicy", "SoftSimulator", "train_ppo"]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'glb_gym.training' has no attribute {name!r}")
    if not all(map(find_spec, ("torch", "stable_baselines3"))):
        raise MissingExtraError(name, "train")
    return getattr(import_module(f"glb_gym.training.{_HOMES[name]}"), name)
