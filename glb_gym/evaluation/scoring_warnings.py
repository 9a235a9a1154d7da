"""The warnings that come with a score."""

import sys
import warnings


class ScoringWarning(UserWarning):
    """A score may not mean what it seems to. The message says why, and what to do.

    To stop at such a doubt instead:

    >>> from glb_gym import evaluate
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", ScoringWarning)
    ...     result = evaluate("eglb", "synthetic(hours=6)")
    """


class SeenInTrainingWarning(ScoringWarning):
    """An agent is scored on hours that it was trained or selected on."""


def warn(message: str, category: type[Warning] = ScoringWarning) -> None:
    """Issue a warning at the first caller outside this package."""
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("glb_gym."):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)
