"""What `make` does with the Pythons that strangers have. No package is installed."""

import os
import shutil
import subprocess
import sys

import pytest

pytestmark = pytest.mark.slow


def script(path, body):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{body}\n")
    path.chmod(0o755)


@pytest.fixture
def make(root, tmp_path, require):
    """Run make in a bare copy, where only an old python3 and what is in ./bin can be found."""
    require(shutil.which("make"), "make is not installed")
    shutil.copytree(root / ".ci", tmp_path / ".ci")
    for name in ("Makefile", "pyproject.toml", "constraints.txt"):
        shutil.copy(root / name, tmp_path)
    pretend = "import sys; sys.version_info = (3, 9, 18)"
    script(tmp_path / "bin/python3", f'exec "{sys.executable}" -c "{pretend}; $2"')
    for tool in ("make", "sh", "cat", "rm", "touch", "echo", "uname"):
        (tmp_path / "bin" / tool).symlink_to(shutil.which(tool))
    environment = {"PATH": str(tmp_path / "bin"), "HOME": str(tmp_path)}
    return lambda *words: subprocess.run(
        ["make", *words], cwd=tmp_path, env=environment, capture_output=True, text=True
    )


def test_an_old_python_is_explained_and_leaves_no_venv(make, tmp_path):
    for words in (["run"], ["run", "PYTHON=python3"]):
        done = make(*words)
        assert done.returncode and "needs Python 3.11 or newer" in done.stderr
        assert not (tmp_path / ".venv").exists()


def test_a_newer_python_is_found_and_replaces_a_broken_venv_once(make, tmp_path):
    script(tmp_path / "bin/python3.12", f'exec "{sys.executable}" "$@"')
    (tmp_path / ".venv/bin").mkdir(parents=True)
    shutil.copy(tmp_path / "bin/python3", tmp_path / ".venv/bin/python")
    (tmp_path / ".venv/.installed").touch()
    assert "python3.12" in make("venv").stdout
    assert (tmp_path / ".venv/bin/pip").exists() and not (tmp_path / ".venv/.installed").exists()
    assert "Making" not in make("venv").stdout


def test_a_venv_that_fails_halfway_is_removed(make, tmp_path):
    halfway = f'[ "$1" = -c ] && exit 0; "{shutil.which("mkdir")}" .venv; exit 1'
    script(tmp_path / "bin/python3.12", halfway)
    assert make("venv").returncode and not (tmp_path / ".venv").exists()


def test_cuda_is_announced_unless_torch_comes_from_an_index(make, tmp_path):
    script(tmp_path / ".venv/bin/python", "exit 0")
    script(tmp_path / ".venv/bin/pip", 'echo "pip $*"; [ "$1" = install ]')
    assert ("several GB" in make("install-all").stdout) == (sys.platform == "linux")
    assert not make("install-all").stdout
    (tmp_path / ".venv/.installed-all").unlink()
    first, _, second = make("install-all", "TORCH_INDEX=file:///cpu").stdout.splitlines()
    assert first.endswith("--index-url file:///cpu torch") and "--editable" in second


def test_a_strangers_ci_skips_what_needs_our_shared_files(root, tmp_path):
    (tmp_path / "clone/tests").mkdir(parents=True)
    shutil.copy(root / "tests/conftest.py", tmp_path / "clone/tests")
    (tmp_path / "clone/tests/test_it.py").write_text("def test_it(shared_data): pass")
    for strict, outcome in (("", "1 skipped"), ("1", "1 error")):
        environment = os.environ | {"CI": "true", "GLB_GYM_SKIP_NOTHING": strict}
        command = [sys.executable, "-m", "pytest"]
        done = subprocess.run(command, cwd=tmp_path / "clone", env=environment, capture_output=True)
        assert outcome.encode() in done.stdout
