"""The files on which an agent's results depend, and which go with it to a cluster."""

import ast
import importlib.util
import os
import re
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, chdir, contextmanager, suppress
from dataclasses import dataclass, field
from importlib.machinery import PathFinder
from itertools import accumulate
from pathlib import Path
from typing import Any

from glb_gym.errors import InputError
from glb_gym.experiments.fingerprints import file_fingerprint
from glb_gym.experiments.user_code import fresh_imports, is_installed

MAX_FOUND_BYTES = 64 * 2**20
"""The largest file that goes to a cluster although the suite does not name it."""

_FILE_NAME = re.compile(r"[^\0\n]{1,250}\.\w{1,16}")


@dataclass(eq=False)
class AgentFiles:
    """An agent's files as they were when the sweep began. All paths are absolute.

    Attributes:
        fingerprints: Of every file.
        watched: The files that must not change while the sweep runs.
        contents: Of the files that are sent with a job, if the workers may lack this disk.
        folders: Where the agent finds its modules.
        packages: The installed packages that its code imports.
        cwd: The sweep's working folder.
    """

    fingerprints: dict[Path, str] = field(default_factory=dict)
    watched: list[Path] = field(default_factory=list)
    contents: dict[Path, bytes] = field(default_factory=dict)
    folders: list[Path] = field(default_factory=list)
    packages: set[str] = field(default_factory=set)
    cwd: Path = field(default_factory=Path.cwd)

    def add(self, path: Path) -> None:
        """Add a file. A Python file brings the user's modules and the files that it names."""
        if path in self.fingerprints or not (os.access(path, os.R_OK) and path.is_file()):
            return
        self.fingerprints[path] = file_fingerprint(path)
        nodes: list[ast.AST] = []
        with suppress(SyntaxError, ValueError):  # The job that runs it will say what is wrong.
            nodes += ast.walk(ast.parse(path.read_bytes())) if path.suffix == ".py" else ()
        for node in nodes:
            if isinstance(node, ast.Import):
                for alias in node.names:
                    self.add_module(alias.name)
            elif isinstance(node, ast.ImportFrom):
                package = absolute(path.joinpath(*[".."] * node.level)) if node.level else None
                for alias in node.names:
                    self.add_module(f"{node.module or ''}.{alias.name}".lstrip("."), package)
            elif isinstance(node, ast.Constant) and isinstance(text := node.value, str):
                for folder in (self.cwd, path.parent, *self.folders[:1]):
                    if _FILE_NAME.fullmatch(text):
                        self.add(absolute(folder / os.path.expanduser(text)))  # noqa: PTH111

    def add_module(self, name: str, folder: Path | None = None) -> None:
        """Add what importing a module would load, without running it."""
        top, *rest = name.split(".")
        if top == "__main__":
            raise InputError("Workers cannot import __main__. Put it in a file: file.py:Class.")
        if folder := folder or self._folder_of(top):
            for stem in accumulate(rest, Path.joinpath, initial=folder / top):
                self.add(stem.with_name(f"{stem.name}.py"))
                self.add(stem / "__init__.py")

    @contextmanager
    def opened(self) -> Iterator[Callable[[Any], Any]]:
        """Enter the sweep's working folder, and yield a function that locates a name or a setting.

        A worker that lacks the files works in a scratch copy of them.
        """
        with ExitStack() as stack:
            scratch = None
            if self.contents and (self._changed(list(self.contents)) or not self.cwd.is_dir()):
                scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
                _inside(scratch, self.cwd).mkdir(parents=True, exist_ok=True)
                for path, content in self.contents.items():
                    _inside(scratch, path).parent.mkdir(parents=True, exist_ok=True)
                    _inside(scratch, path).write_bytes(content)

            def locate(value: Any) -> Any:
                is_sent = isinstance(value, str) and value.startswith((*map(str, self.contents),))
                return str(_inside(scratch, Path(value))) if is_sent else value

            stack.enter_context(chdir(_inside(scratch, self.cwd)))
            stack.enter_context(fresh_imports([str(_inside(scratch, f)) for f in self.folders]))
            self._require_unchanged(scratch)
            yield locate
            self._require_unchanged(scratch)

    def _folder_of(self, package: str) -> Path | None:
        """Return the folder that holds a package of the user's, or note an installed package."""
        if package in sys.stdlib_module_names or package == "glb_gym":
            return None
        spec = PathFinder.find_spec(package, [*map(str, self.folders), *sys.path])
        with suppress(ValueError):  # A module that was made in memory has no spec.
            spec = spec or importlib.util.find_spec(package)  # Editable installs have finders.
        place = spec and next(iter(spec.submodule_search_locations or ()), spec.origin)
        if place and is_installed(place):
            self.packages.add(package)
        elif place:
            self.folders = list(dict.fromkeys([*self.folders, absolute(Path(place)).parent]))
            return absolute(Path(place)).parent
        return None

    def _changed(self, paths: list[Path], scratch: Path | None = None) -> list[Path]:
        return [p for p in paths if file_fingerprint(_inside(scratch, p)) != self.fingerprints[p]]

    def _require_unchanged(self, scratch: Path | None) -> None:
        """Keep two versions of an agent out of one table."""
        for path in self._changed(self.watched, scratch):
            raise InputError(
                f"{path} has changed since the sweep began, or the worker lacks it. Run the sweep "
                "again. For a cluster, list it in files."
            )


def absolute(path: Path) -> Path:
    """Return a full path in which links keep their places."""
    return Path(os.path.abspath(path))  # noqa: PTH100


def _inside(scratch: Path | None, path: Path) -> Path:
    """Return where a path lies in a scratch copy of the disk, if there is one."""
    return scratch.joinpath(*path.parts[1:]) if scratch else path
