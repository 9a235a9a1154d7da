"""Telling a serious warning from a lesser one, wherever its text has travelled."""

import re

SERIOUS = "Likely mistake: "
"""How a warning begins if the results are probably wrong by a large factor."""

# Results that were stored before warnings had that mark have these words.
_UNMARKED = re.compile(r"^Warning: (Demand is tiny|.*, which is implausibly (high|low)\.)")


def is_serious(note: str) -> bool:
    """Tell whether a fleet's warning, or a note in `Scenario.sources`, is a serious one.

    >>> is_serious("Warning: Likely mistake: sites.A.carbon averages 355 t/MWh.")
    True
    >>> is_serious("Warning: The sites' energy may not be comparable.")
    False
    """
    return note.removeprefix("Warning: ").startswith(SERIOUS) or bool(_UNMARKED.match(note))
