"""Released names that have moved or changed, and keep working through this table."""

import sys
from collections.abc import Callable
from functools import wraps
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from inspect import Parameter, signature
from types import ModuleType
from typing import Any

ALIASES = {
    # A module, and its new home.
    "glb_gym.agents.learned.archive": "glb_gym.archive",
    "glb_gym.agents.stand_ins": "glb_gym.solvers.resolve",
    "glb_gym.envs.summary": "glb_gym.envs.observations.summary",
    "glb_gym.training.domain_randomization": "glb_gym.training.legacy.domain_randomization",
    "glb_gym.training.variety": "glb_gym.training.legacy.domain_randomization",
    # A name in a module, or a keyword and attribute of a class, and its new name there. Such a
    # module ends with `keep_released_names(__name__)`.
    "glb_gym.agents.eglb:PACE": "STEP_SIZES",
    "glb_gym.envs.single:EquityGLBEnv.core": "simulator",
    "glb_gym.envs.vector:EquityGLBVectorEnv.core": "simulator",
    "glb_gym.model.fleet:Fleet.specs": "parameters",
    "glb_gym.solvers.resolve:Tuning.early_doubt": "warm_up",
    "glb_gym.solvers.resolve:Tuning.softness": "temperature",
    "glb_gym.solvers.resolve:Tuning.thrift": "shrinkage",
    "glb_gym.training.legacy.domain_randomization:varied_fleet": "randomized_fleet",
    "glb_gym.training.vec_env:EquityGLBVecEnv.core": "simulator",
}


def keep_released_names(module_name: str) -> None:
    """Give a module, and its classes, the old names that the table lists for them."""
    module = sys.modules[module_name]
    for released, new in ALIASES.items():
        home, _, path = released.partition(":")
        owner, _, old = path.rpartition(".")
        if home == module_name and owner:
            _alias_field(getattr(module, owner), old, new)
        elif home == module_name:
            setattr(module, old, getattr(module, new))


def _alias_field(cls: type, old: str, new: str) -> None:
    def read(self: object) -> Any:
        return getattr(self, new)

    def write(self: object, value: Any) -> None:
        setattr(self, new, value)

    setattr(cls, old, property(read, write, doc=f"The former name of `{new}`."))
    if new in signature(cls).parameters:
        for method in ("__new__", "_replace") if issubclass(cls, tuple) else ("__init__",):
            setattr(cls, method, _alias_keyword(getattr(cls, method), old, new))


def _alias_keyword(function: Callable[..., Any], old: str, new: str) -> Callable[..., Any]:
    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        if old in keywords:
            keywords[new] = keywords.pop(old)
        return function(*arguments, **keywords)

    known = [*signature(function).parameters.values()]
    if known[-1].kind is not Parameter.VAR_KEYWORD:
        former = Parameter(old, Parameter.KEYWORD_ONLY, default=...)
        call.__signature__ = signature(function).replace(parameters=[*known, former])  # type: ignore[attr-defined]
    return call


class MovedModules(MetaPathFinder, Loader):
    """Imports a moved module under its old name."""

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        """Claim the modules in the table."""
        return ModuleSpec(name, self) if name in ALIASES else None

    def exec_module(self, module: ModuleType) -> None:
        """Put the module's new home in its place."""
        sys.modules[module.__name__] = import_module(ALIASES[module.__name__])
