"""Fingerprints of files, libraries and glb-gym's own code: text that changes when they do."""

import hashlib
import json
import sys
from collections.abc import Iterable
from functools import lru_cache
from importlib import metadata
from pathlib import Path
from typing import Any

import glb_gym
from glb_gym.experiments.user_code import LIBRARIES

_LARGE_BYTES = 16 * 2**20


def digest(content: Any) -> str:
    """Return the SHA-256 of bytes, or of anything that JSON can hold."""
    if not isinstance(content, bytes):
        content = json.dumps(content, sort_keys=True).encode()
    return hashlib.sha256(content).hexdigest()


def file_fingerprint(path: Path) -> str:
    """Return the digest of a file as it is now. Line ends do not count in Python source."""
    if not path.is_file():
        return "absent"
    if (status := path.stat()).st_size > _LARGE_BYTES:
        return _large_file(path, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    content = path.read_bytes()
    return digest(content.replace(b"\r\n", b"\n") if path.suffix == ".py" else content)


def code_fingerprint(packages: Iterable[str] = ()) -> dict[str, str]:
    """Return the fingerprints of Python, glb-gym with its data, its libraries, and `packages`."""
    root = Path(glb_gym.__file__).parent
    files = [path for path in root.rglob("[!.]*.*") if "__pycache__" not in path.parts]
    return {
        "python": ".".join(map(str, sys.version_info[:2])),
        "glb-gym": digest({f.relative_to(root).as_posix(): file_fingerprint(f) for f in files}),
        **{package: _version(package) for package in (*LIBRARIES, *packages)},
    }


@lru_cache(maxsize=256)
def _large_file(path: Path, *size_and_times: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _version(package: str) -> str:
    """Return the version of the distribution that installed a package."""
    found = next(iter(metadata.distributions(name=package)), None)
    if found is None and (names := metadata.packages_distributions().get(package)):
        found = metadata.distribution(names[0])
    if found is None or not found.read_text("direct_url.json"):
        return found.version if found else "absent"
    # Installed from a folder or a repository, so the code may change under one version.
    files = [file for file in found.files or () if file.hash and "-info/" not in str(file)]
    hashes = sorted(file.hash.value for file in files if file.hash and file.parts[0] != "..")
    return f"{found.version}+{digest(hashes)[:12]}"
