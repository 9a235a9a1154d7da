"""A panel as an image inside the page."""

import base64
import io
import re
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from matplotlib import rc_context
from matplotlib.figure import Figure

from glb_gym.evaluation.plots.style import MOST_LABELS, style

WIDTH = 3.9
"""Inches: narrow enough for a panel's text to be read on a phone."""

_NOT_XML = re.compile("[\ufffe\uffff]")


class Image(NamedTuple):
    """A picture, and what stands for it in words."""

    address: str
    description: str


def sites_height(sites: Sequence[str], row: float = 0.14) -> float:
    """Return the inches for a panel that gives each named site a `row`."""
    return 1.1 + row * min(max(len(sites), 4), MOST_LABELS)


def image(description: str, height: float, draw: Callable[..., None], *arguments: Any) -> Image:
    """Draw a panel as SVG. Its text stays text, so the reader's fonts supply any script."""
    with style(), rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        figure = Figure(figsize=(WIDTH, height), layout="constrained")
        axes = figure.subplots()
        draw(axes, *arguments)
        # Long names narrow the axes, so the title takes the whole width instead.
        figure.suptitle(axes.get_title("left"), x=0.015, ha="left", size=10)
        axes.set_title("")
        text = io.StringIO()
        nameless = dict.fromkeys(["Creator", "Date", "Format", "Type"])
        figure.savefig(text, format="svg", dpi=160, metadata=nameless)
    svg = _NOT_XML.sub("\ufffd", text.getvalue()[text.getvalue().index("<svg") :])
    return Image(
        f"data:image/svg+xml;base64,{base64.b64encode(svg.encode()).decode()}", description
    )
