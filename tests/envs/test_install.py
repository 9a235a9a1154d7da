"""A first step in a fresh process."""

import os
import shutil
import subprocess
import sys

import pytest

pytestmark = pytest.mark.slow

FIRST_STEP = """
import gymnasium

env = gymnasium.make("glb_gym:EquityGLB-v0")
env.reset(seed=0)
assert env.step(env.action_space.sample())[4]["allocation"].sum() > 0
"""

CANNOT_WRITE = """
import pathlib, glb_gym

package = pathlib.Path(glb_gym.__file__).parent
assert package.parent == pathlib.Path.cwd(), package
for folder in (package / "model", pathlib.Path.home()):
    try:
        (folder / "probe").mkdir()
    except PermissionError:
        continue
    raise AssertionError(f"{folder} is writable")
"""


def python(code, prefix=(), **options):
    done = subprocess.run(
        [*prefix, sys.executable, "-c", code], capture_output=True, text=True, **options
    )
    assert done.returncode == 0, done.stderr
    return done


def test_a_first_step_loads_no_heavy_library():
    loaded = python(FIRST_STEP + "import sys; print(*sys.modules)").stdout.split()
    assert "glb_gym.envs.single" in loaded
    heavy = {"torch", "cvxpy", "highspy", "pandas", "matplotlib", "pooch", "rich"}
    assert not heavy.intersection(loaded)


def test_a_read_only_install_with_a_read_only_home_works(root, tmp_path, require):
    prefix = []
    if os.geteuid() == 0:  # Root obeys permissions only without its capabilities.
        require(shutil.which("setpriv"), "running as root, and setpriv is not installed")
        prefix = ["setpriv", "--bounding-set=-all", "--inh-caps=-all"]
    install = tmp_path / "install"
    shutil.copytree(
        root / "glb_gym", install / "glb_gym", ignore=shutil.ignore_patterns("__pycache__")
    )
    paths = [install, *install.rglob("*")]
    for path in paths:
        path.chmod(0o555)
    try:
        environment = {"HOME": str(install), "PATH": os.environ["PATH"]}
        done = python(CANNOT_WRITE + FIRST_STEP, prefix, cwd=install, env=environment)
    finally:
        for path in paths:
            path.chmod(0o755)
    assert done.stderr == ""
