import re
import subprocess
import sys

import pytest


@pytest.mark.slow
def test_the_manuals_workers_start_from_a_script_with_no_main_file(root, tmp_path):
    """As in a notebook, the workers have no file to run again, and so to import glb_gym from."""
    page = (root / "docs/reference/libraries.md").read_text("utf-8")
    (script,) = (code for code in re.findall(r"(?s)```py\n(.*?)```", page) if "Subproc" in code)
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, timeout=300
    )
    assert done.stdout.split("\n")[0] == "(2, 73)", done.stderr
