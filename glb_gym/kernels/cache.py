"""Compiled kernels on disk, each in a file that is named for all that it was compiled from.

numba's own cache keeps a caller whose callee has changed in another file. It also numbers its
files without a lock, so that two processes can load each other's code.
"""

import hashlib
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numba
from numba.core import caching, serialize
from numba.core.runtime import rtsys

from glb_gym.files import write_atomically


class KernelCache(caching.NullCache):
    """One kernel's compiled code on disk. A full disk or a damaged file only costs time."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._name = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Load code without the imports that only compiling needs, which take a second."""
        with suppress(Exception):
            rtsys.initialize(context)
            stored = self._path(signature, context.codegen()).read_bytes()
            if _digest(stored[16:]).encode() == stored[:16]:
                return self._store.rebuild(context, pickle.loads(stored[16:]))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Store code, and delete what older versions of the function left."""
        with suppress(Exception):
            if self._store.check_cachable(compiled):
                path = self._path(signature, compiled.codegen)
                content = serialize.dumps(self._store.reduce(compiled))
                write_atomically(path, _digest(content).encode() + content)
                for other in path.parent.glob(f"{self._name}-*.kernel"):
                    if self._source not in other.name:
                        other.unlink()

    @cached_property
    def _store(self) -> Any:
        return caching.CompileResultCacheImpl(self._function)

    @cached_property
    def _source(self) -> str:
        return _digest(repr([_own_source(), *_describe(self._function, set())]).encode())

    def _path(self, signature: Any, codegen: Any) -> Path:
        settings = numba.__version__, sys.version, numba.config.BOUNDSCHECK, codegen.magic_tuple()
        target = _digest(repr([settings, *map(_describe_type, signature)]).encode())
        folder = Path(self._store.locator.get_cache_path())
        return folder / f"{self._name}-{self._source}-{target}.kernel"


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


@cache
def _own_source() -> list[str]:
    files = sorted(Path(__file__).parent.glob("*.py"))
    return [_digest(file.read_bytes().replace(b"\r\n", b"\n")) for file in files]


def _describe(value: Any, seen: set[int]) -> Iterator[Any]:
    """Yield the bytecode of a function, and the code and constants of all that it names."""
    value = getattr(value, "py_func", value)
    if isinstance(value, int | float | str | tuple):
        yield value
    elif id(value) not in seen:
        seen.add(id(value))
        if isinstance(value, type):
            yield getattr(value, "_fields", None)
        elif hasattr(value, "registry"):
            for kind, body in value.registry.items():
                yield kind.__name__
                yield from _describe(body, seen)
        elif hasattr(value, "__code__"):
            yield value.__defaults__
            yield from _describe_code(value.__code__, value.__globals__, seen)


def _describe_code(code: CodeType, names: dict[str, Any], seen: set[int]) -> Iterator[Any]:
    yield code.co_code, code.co_names, code.co_varnames
    for constant in code.co_consts:
        nested = isinstance(constant, CodeType)
        yield from _describe_code(constant, names, seen) if nested else [constant]
    for value in (names[name] for name in code.co_names if name in names):
        if isinstance(value, ModuleType) and value.__name__ not in ("numpy", "math"):
            members = [vars(value)[name] for name in code.co_names if name in vars(value)]
            yield from (part for member in members for part in _describe(member, seen))
        else:
            yield from _describe(value, seen)


def _describe_type(kind: Any) -> Any:
    """Describe a numba type, with the module and the fields that a named tuple's text omits."""
    if hasattr(kind, "instance_class") and hasattr(kind, "fields"):
        return repr(kind.instance_class), kind.fields, [*map(_describe_type, kind.types)]
    return str(kind)
