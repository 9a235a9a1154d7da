"""Reading the pickles in Stable-Baselines3's files without running them.

A pickle may call anything that it names. Here every name gives an inert `_Stub`, which only notes
its arguments. `rebuild` then makes arrays, and the classes on two exact lists, from those notes.
"""

import io
import pickle
from importlib import import_module
from typing import Any

import numpy as np

# The classes whose instances are plain data, by their modules.
_DATA_CLASSES = {
    "gymnasium.spaces.box": "Box",
    "gymnasium.spaces.dict": "Dict",
    "gymnasium.spaces.discrete": "Discrete",
    "gymnasium.spaces.multi_binary": "MultiBinary",
    "gymnasium.spaces.multi_discrete": "MultiDiscrete",
    "stable_baselines3.common.running_mean_std": "RunningMeanStd",
    "stable_baselines3.common.vec_env.vec_normalize": "VecNormalize",
}
# The classes from which a file may have its network built.
_NETWORK_CLASSES = {
    "glb_gym.training.site_policy": "SitePolicy",
    "stable_baselines3.common.policies": "ActorCriticPolicy MultiInputActorCriticPolicy",
    "stable_baselines3.common.torch_layers": "CombinedExtractor FlattenExtractor",
    "stable_baselines3.dqn.policies": "DQNPolicy MultiInputPolicy",
    "stable_baselines3.sac.policies": "SACPolicy MultiInputPolicy",
    "stable_baselines3.td3.policies": "TD3Policy MultiInputPolicy",
    "sb3_contrib.ars.policies": "ARSLinearPolicy ARSPolicy",
    "sb3_contrib.common.recurrent.policies": (
        "RecurrentActorCriticPolicy RecurrentMultiInputActorCriticPolicy"
    ),
    "sb3_contrib.crossq.policies": "CrossQPolicy",
    "sb3_contrib.qrdqn.policies": "QRDQNPolicy MultiInputPolicy",
    "sb3_contrib.tqc.policies": "TQCPolicy MultiInputPolicy",
    "torch.nn.modules.activation": "ELU GELU LeakyReLU Mish ReLU SELU SiLU Sigmoid Softplus Tanh",
}
_UNUSED_ATTRIBUTES = ("_np_random", "_options", "metadata", "reset_infos")


class _Stub:
    """Stands in for a class or a function, and an instance for what calling that would return."""

    module = name = ""
    arguments: tuple[Any, ...]
    state: Any = None

    def __new__(cls, *arguments: Any) -> "_Stub":
        stub = super().__new__(cls)
        stub.arguments = arguments
        return stub

    def __setstate__(self, state: Any) -> None:
        self.state = state


class _InertUnpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> type:
        if (module, name) == ("collections", "OrderedDict"):
            return dict
        return type("Stub", (_Stub,), {"module": module, "name": name})


def read_inert(pickled: bytes) -> Any:
    """Return a pickle's plain values, with stubs for all else. Nothing is imported or called."""
    return _InertUnpickler(io.BytesIO(pickled)).load()


def rebuild(value: Any) -> Any:
    """Replace the stubs in what `read_inert` gave. An unknown one raises `UnpicklingError`."""
    if isinstance(value, dict):
        return {key: rebuild(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(map(rebuild, value))
    if isinstance(value, type):
        return _known_class(value, _NETWORK_CLASSES)
    if not isinstance(value, _Stub):
        return value
    if value.module.partition(".")[0] == "numpy":
        return _rebuild_numpy(value)
    instance: Any = object.__new__(_known_class(value, _DATA_CLASSES))
    for key, part in value.state.items():
        vars(instance)[key] = None if key in _UNUSED_ATTRIBUTES else rebuild(part)
    return instance


def _rebuild_numpy(stub: _Stub) -> Any:
    match stub.name, stub.arguments, stub.state:
        case "dtype", (code, *_), (_, byte_order, *_):
            return np.dtype(byte_order + code)
        case "scalar", (dtype, data), None:
            return _array(data, dtype, (), "C")[()]
        case "_frombuffer", (data, dtype, shape, order), None:
            return _array(data, dtype, shape, order)
        case "_reconstruct", _, (_, shape, dtype, is_fortran, data):
            return _array(data, dtype, shape, "F" if is_fortran else "C")
    raise pickle.UnpicklingError(f"it needs {stub.module}.{stub.name}")


def _array(data: bytes, dtype: _Stub, shape: Any, order: Any) -> np.ndarray:
    """Use `frombuffer`, which refuses an array that would hold pointers to objects."""
    return np.frombuffer(data, rebuild(dtype)).reshape(shape, order=order).copy()


def _known_class(stub: Any, known: dict[str, str]) -> Any:
    if stub.name not in known.get(stub.module, "").split():
        raise pickle.UnpicklingError(f"it needs {stub.module}.{stub.name}")
    return getattr(import_module(stub.module), stub.name)
