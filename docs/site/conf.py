"""Sphinx's settings. `build.py` lays out the pages."""

import re
from functools import cached_property
from pathlib import Path
from typing import Any

from sphinx.highlighting import lexer_classes

from glb_gym import __version__

project, release, copyright = "glb-gym", __version__, "the glb-gym authors"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
include_patterns = ["index.md", "CHANGELOG.md", "docs/**.md", "api/*.rst"]
default_role = "literal"  # Docstrings mark code as Markdown does.
smartquotes = False  # It would turn the two hyphens of a flag into a dash.
myst_heading_anchors = 4

autodoc_default_options = {"members": True, "member-order": "bysource"}
autodoc_inherit_docstrings = False
autodoc_preserve_defaults = True
autodoc_typehints = "none"  # Docstrings give shapes and units, which say more than "ndarray".
napoleon_use_ivar = True
maximum_signature_line_length = 90
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = project
html_copy_source = html_show_copyright = False
html_static_path = ["static"]
html_css_files = ["site.css"]


def read_markdown(app: Any, kind: str, name: str, value: Any, options: Any, lines: Any) -> None:
    """An env's docstring has Markdown's headings and tables, as Gymnasium's do."""
    if any(line.startswith("## ") for line in lines):
        text = re.sub(r"^## (.*)", r"```{rubric} \1\n```", "\n".join(lines), flags=re.M)
        text = re.sub(r"^>>> .*(\n.+)*", r"```pycon\n\g<0>\n```", text, flags=re.M)
        file = Path(app.srcdir) / f"{name}.txt"
        file.write_text(text, "utf-8")
        lines[:] = [f".. include:: /{file.name}", "   :parser: myst_parser.sphinx_", ""]
    else:  # In reStructuredText, |x| would be a substitution.
        lines[:] = [
            line if ">>>" in line else re.sub(r"\|(\w+)\|", r"\|\1\|", line) for line in lines
        ]


def skip_fields(app: Any, kind: str, name: str, member: Any, skip: bool, options: Any) -> bool:
    """Show our own methods and properties. A class's docstring describes its fields."""
    if isinstance(member, property | cached_property):
        return skip
    return skip or not (callable(member) and str(member.__module__).startswith("glb_gym."))


def setup(app: Any) -> None:
    app.add_lexer("haproxy", lexer_classes["none"])  # Pygments has none.
    app.connect("autodoc-process-docstring", read_markdown, priority=100)
    app.connect("autodoc-skip-member", skip_fields)
