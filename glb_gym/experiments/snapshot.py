"""Copies of an agent together with all that its code can remember."""

import copy
import io
import pickle
import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from types import CodeType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any

import numpy as np

from glb_gym.evaluation.policies.classes import inherits
from glb_gym.experiments.user_code import is_users, temporary_imports
from glb_gym.model import Scenario

_STATELESS = (Scenario, type(threading.Lock()), type(threading.RLock()))
_WRAPPED = ("__wrapped__", "__func__", "func", "fget", "fset")
_UNSET = object()


class Snapshot(pickle.Pickler):
    """An object as it is now, with the closures, globals and class attributes that it reaches.

    A pickle leaves those variables out. So functions, classes and modules are kept by reference,
    and their variables are pickled beside the object. While a copy is in use, they hold copies too.

    Args:
        root: What to copy.
        shared: Objects in it that need no copy.
        package: An installed package whose variables count as the user's.
    """

    def __init__(self, root: Any, shared: Iterable[Any] = (), package: str = "") -> None:
        super().__init__(file := io.BytesIO(), pickle.HIGHEST_PROTOCOL)
        self._shared = {id(value): value for value in shared}
        self._is_users = partial(is_users, package=package)
        self._variables: list[tuple[Any, str]] = []
        self._scopes: list[Any] = []
        self.dump(root)
        for owner, name in self._variables:  # The list grows as more code is met.
            self.dump(_read(owner, name))
        self._pickled = file.getvalue()

    @contextmanager
    def copy(self) -> Iterator[Any]:
        """Yield a copy of the object. Afterwards, every variable has its own value again."""
        loader = _Loader(io.BytesIO(self._pickled))
        loader.shared, loader.tensors = self._shared, {}
        root = loader.load()
        originals = [_read(owner, name) for owner, name in self._variables]
        known_names = [set(vars(scope)) for scope in self._scopes]
        try:
            self._assign([loader.load() for _ in self._variables])
            with temporary_imports():
                yield root
        finally:
            self._assign(originals)
            for scope, known in zip(self._scopes, known_names, strict=True):
                for name in vars(scope).keys() - known:
                    delattr(scope, name)

    def persistent_id(self, value: Any) -> tuple[int, bool] | None:
        """Return the key of an object that is not pickled, and whether torch must copy it."""
        # Pickling fails on TorchScript, and separates tensors that share their memory.
        is_torch = inherits(value, "torch", "ScriptModule", "Tensor")
        is_torch = is_torch and getattr(value, "is_leaf", True)
        if id(value) not in self._shared:
            if not (is_torch or self._is_shared(value)):
                return None
            self._shared[id(value)] = value
            self._find_variables(value)
        return id(value), is_torch

    def reducer_override(self, value: Any) -> Any:
        """Pickle what would otherwise fail, grow huge, or no longer be a view of its array."""
        if isinstance(value, MethodType):
            return MethodType, (value.__func__, value.__self__)
        if isinstance(value, MappingProxyType):
            return MappingProxyType, (dict(value),)
        if inherits(value, "stable_baselines3", "BaseAlgorithm"):
            return object.__new__, (type(value),), vars(value) | {"replay_buffer": None}
        base = value.base if type(value) is np.ndarray else None
        if type(base) is np.ndarray and base.flags.c_contiguous and not base.dtype.hasobject:
            offset = value.ctypes.data - base.ctypes.data
            return np.ndarray, (value.shape, value.dtype, base, offset, value.strides)
        return NotImplemented

    def _is_shared(self, value: Any) -> bool:
        """Tell whether a value is code, or holds nothing that an agent could learn."""
        kind = type(value)
        if hasattr(kind, "__get__") and kind not in (MethodType, partial):  # Such as a function.
            return not self._is_users(kind.__module__)
        if isinstance(value, io.IOBase):
            return value.closed or not value.readable()
        is_plumbing = inherits(value, "stable_baselines3", "VecEnv", "Logger")
        return kind is object or is_plumbing or isinstance(value, (type, ModuleType, *_STATELESS))

    def _find_variables(self, value: Any) -> None:
        reached: list[Any] = []
        if isinstance(value, FunctionType):
            self._variables += [(cell, "cell_contents") for cell in value.__closure__ or ()]
            if self._is_users(value.__globals__.get("__name__")):
                self._variables += [(value, "__defaults__"), (value, "__kwdefaults__")]
                names, scope = _names_in(value.__code__), _Globals()
                scope.__dict__ = value.__globals__
                self._watch(scope, vars(scope) if names & {"globals", "eval"} else names)
                self._watch(value, vars(value))
                # It may import modules as it runs.
                relative = {f"{vars(scope).get('__package__')}.{name}" for name in names}
                reached += map(sys.modules.get, (names | relative) - {"__main__"})
        elif isinstance(value, type | ModuleType):
            if self._is_users(value.__module__ if isinstance(value, type) else value.__name__):
                self._watch(value, vars(value))
                reached += value.__bases__ if isinstance(value, type) else ()
        elif inherits(value, "stable_baselines3", "VecNormalize"):
            self._watch(value, ["obs_rms"])
        elif hasattr(type(value), "__get__"):  # A property, or a decorator's result.
            reached += [getattr(value, name, None) for name in _WRAPPED]
        for code in reached:
            self.persistent_id(code)

    def _watch(self, scope: Any, names: Iterable[str]) -> None:
        self._scopes.append(scope)
        for name in vars(scope).keys() & names:
            is_pythons = name.startswith(("__", "_abc_")) and not callable(vars(scope)[name])
            self._variables += [] if is_pythons else [(scope, name)]

    def _assign(self, values: list[Any]) -> None:
        for (owner, name), value in zip(self._variables, values, strict=True):
            if _read(owner, name) is not value:
                delattr(owner, name) if value is _UNSET else setattr(owner, name, value)
        for value in self._shared.values():
            if type(value).__name__ == "_lru_cache_wrapper" and self._is_users(value.__module__):
                value.cache_clear()


class _Globals:
    """A function's globals, as attributes."""


class _Loader(pickle.Unpickler):
    shared: dict[int, Any]
    tensors: dict[int, Any]

    def persistent_load(self, key: tuple[int, bool]) -> Any:
        value = self.shared[key[0]]
        return copy.deepcopy(value, self.tensors) if key[1] else value


def _read(owner: Any, name: str) -> Any:
    try:
        return vars(owner)[name] if isinstance(owner, type) else getattr(owner, name)
    except (AttributeError, KeyError, ValueError):  # It was deleted, or has no value yet.
        return _UNSET


def _names_in(code: CodeType) -> set[str]:
    """Return the globals, attributes and modules that some code and its inner functions name."""
    inner = [_names_in(constant) for constant in code.co_consts if isinstance(constant, CodeType)]
    return set(code.co_names).union(*inner)
