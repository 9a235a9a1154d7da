"""What a built-in agent remembers between steps, as JSON."""

from typing import Any

import numpy as np

from glb_gym.model import Fleet


class _NotPlainError(Exception):
    """A value that cannot be stored exactly."""


class Memory:
    """Stores and restores the attributes that an agent's `reset` and `act` set.

    Building it resets the agent. An attribute that the agent had before, and that keeps its
    object, is a setting and is left out.
    """

    def __init__(self, agent: Any, fleet: Fleet, steps: int) -> None:
        self._agent, self._settings = agent, dict(vars(agent))
        if hasattr(agent, "reset"):
            agent.reset(fleet, steps)
        self._fresh = dict(vars(agent))

    @staticmethod
    def suits(agent: Any) -> bool:
        """Say whether an agent is built in. Any other may keep state outside its attributes."""
        return type(agent).__module__.startswith("glb_gym.agents.")

    def dump(self) -> dict[str, Any] | None:
        """Return the agent's state, or None if some of it is not plain data."""
        try:
            return {
                name: _encoded(value, self._fresh.get(name))
                for name, value in vars(self._agent).items()
                if not self._is_setting(name, value)
            }
        except _NotPlainError:
            return None

    def load(self, stored: dict[str, Any]) -> None:
        """Give the agent a state from `dump`."""
        for name, value in stored.items():
            setattr(self._agent, name, _decoded(value, self._fresh.get(name)))

    def _is_setting(self, name: str, value: Any) -> bool:
        return isinstance(value, Fleet) or (
            name in self._settings and self._settings[name] is value
        )


def _encoded(value: Any, fresh: Any) -> Any:
    """Return a value as JSON. `fresh` is its like after a reset, which gives a tuple its class."""
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biuf":
        shape = list(value.shape) if isinstance(value, np.ndarray) else None
        return {"array": value.ravel().tolist(), "dtype": value.dtype.str, "shape": shape}
    if value is None or type(value) in (bool, int, float, str):
        return value
    if isinstance(value, np.random.Generator) and isinstance(value.bit_generator, np.random.PCG64):
        return {"generator": value.bit_generator.state}
    if type(value) is list:
        return [_encoded(item, None) for item in value]
    if type(value) is tuple:
        return {"tuple": [_encoded(item, None) for item in value]}
    if hasattr(value, "_fields") and type(value) is type(fresh):
        return {"fields": [_encoded(*pair) for pair in zip(value, fresh, strict=True)]}
    raise _NotPlainError


def _decoded(stored: Any, fresh: Any) -> Any:
    match stored:
        case {"array": values, "dtype": dtype, "shape": shape}:
            array = np.array(values, dtype)
            return array[0] if shape is None else array.reshape(shape)
        case {"generator": state}:
            generator = np.random.Generator(np.random.PCG64())
            generator.bit_generator.state = state
            return generator
        case {"tuple": items}:
            return tuple(_decoded(item, None) for item in items)
        case {"fields": items}:
            return type(fresh)(*(_decoded(*pair) for pair in zip(items, fresh, strict=True)))
        case list():
            return [_decoded(item, None) for item in stored]
    return stored
