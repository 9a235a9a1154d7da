"""Users' names for sites and agents, made safe to show as plain text."""

import unicodedata

_BIDI_CONTROLS = set("\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069")


def printable(name: object) -> str:
    """Spell out the characters that a terminal would obey instead of showing."""
    return "".join(
        ascii(letter)[1:-1]
        if unicodedata.category(letter) in ("Cc", "Cs") or letter in _BIDI_CONTROLS
        else letter
        for letter in str(name)
    )


def plot_label(name: object) -> str:
    """Keep matplotlib from reading a name as mathematics."""
    return printable(name).replace("$", r"\$")


def spreadsheet_cell(name: str) -> str:
    """Keep a spreadsheet from running a name as a formula, by the usual leading apostrophe."""
    text = printable(name)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
