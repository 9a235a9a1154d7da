"""The manual as a site, and the notebook."""

import html
import re
import runpy
import subprocess
import sys
from html.parser import HTMLParser
from urllib.parse import unquote, urlsplit

import nbformat
import pytest
from browser import chromium_command
from nbclient import NotebookClient

pytestmark = pytest.mark.slow


class Page(HTMLParser):
    """The anchors that a page has, where it links to, and what it loads."""

    def __init__(self, file):
        super().__init__()
        self.anchors, self.links, self.loads = {""}, [], []
        self.feed(file.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        for key, value in attributes:
            if key == "id":
                self.anchors.add(value)
            elif key in ("href", "src"):
                (self.links if tag == "a" else self.loads).append(value)


def test_the_site_is_whole_and_searches_with_no_network(root, tmp_path, require):
    site = tmp_path / "site"
    build = [sys.executable, root / "docs/site/build.py", site]
    done = subprocess.run(build, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr

    pages = {file: Page(file) for file in site.rglob("*.html")}
    for source in root.glob("docs/**/*.md"):
        assert site / source.relative_to(root).with_suffix(".html") in pages
    for file, page in pages.items():
        assert not [address for address in page.loads if urlsplit(address).netloc], file
        for address in map(urlsplit, page.links + page.loads):
            if not address.scheme:
                target = (file.parent / unquote(address.path)).resolve() if address.path else file
                assert target.exists(), f"{file} links to {address.path}"
                assert target not in pages or unquote(address.fragment) in pages[target].anchors
    for sheet in site.rglob("*.css"):
        assert not re.search(r"(url\(|@import)\W*(https?:)?//", sheet.read_text("utf-8")), sheet

    anchors = set().union(*(page.anchors for page in pages.values()))
    for members in runpy.run_path(str(build[1]))["reference"]().values():
        assert members.keys() <= anchors

    search = f"{(site / 'search.html').as_uri()}?q=windows"
    command = [*chromium_command(require, tmp_path), "--virtual-time-budget=20000", search]
    shown = subprocess.run(command, capture_output=True, check=True, timeout=120).stdout.decode()
    assert "api/scenarios.html#glb_gym.Scenario.windows" in html.unescape(shown)


def test_the_notebook_runs_and_its_ppo_learns(root, tmp_path):
    notebook = nbformat.read(root / "notebooks/first-hour.ipynb", as_version=4)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    errors = "".join(output.text for output in outputs if output.get("name") == "stderr")
    assert not re.sub(r"(?m)^ *\d+%  .*\n", "", errors)  # A slow machine shows progress.
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 3
    printed = "".join(output.get("text", "") for output in outputs)
    before, after = re.search(r"before training: (.+)%, and after: (.+)%", printed).groups()
    assert float(after) < 0.7 * float(before)
