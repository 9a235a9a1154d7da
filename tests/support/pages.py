"""Reading a report back, as its reader meets it."""

import base64
import html
import re
from typing import NamedTuple
from xml.etree import ElementTree


class Part(NamedTuple):
    """A section's texts. `rows` holds its first table, and `drawn` each picture's words."""

    answers: list[str]
    notes: list[str]
    rows: dict[str, list[str]]
    drawn: list[list[str]]


def read(page):
    """Return each section by its question, in the page's order. Of namesakes, the first counts."""
    parts = {}
    for section in re.findall("<section.*?</section>", page, re.S):
        body = "".join(_within("<tbody>", "</tbody>", section)[:1]).replace("<small>", "\n")
        rows = _within("<tr>", "</tr>", body)
        cells = [_texts("<t[hd][^>]*>", "</t[hd]>", row) for row in rows]
        part = Part(
            answers=_paragraphs('<div class="answer"', section),
            notes=_texts('<p class="note">', "</p>", section),
            rows={name: rest for name, *rest in cells},
            drawn=list(map(_drawn, _within(r"svg\+xml;base64,", '"', section))),
        )
        parts.setdefault(_texts("<h[23]>", "</h[23]>", section)[0], part)
    return parts


def _within(start, end, text):
    return re.findall(f"{start}(.*?){end}", text, re.S)


def _texts(start, end, text):
    return [html.unescape(re.sub("<[^>]*>", "", one)) for one in _within(start, end, text)]


def _paragraphs(start, section):
    return _texts("<p>", "</p>", "".join(_within(start, "</div>", section)))


def _drawn(address):
    svg = ElementTree.fromstring(base64.b64decode(address))
    return [node.text for node in svg.findall(".//{*}text")]
