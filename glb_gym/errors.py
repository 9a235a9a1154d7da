"""The errors that a user's input can cause. The command line shows them without a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class GLBError(Exception):
    """A mistake that the user can mend. The message says where, what and how."""


class InputError(GLBError, ValueError):
    """An argument, option or action that cannot be used."""


class ScenarioError(InputError):
    """A scenario that is malformed, or whose demand cannot be served."""


class TraceError(InputError):
    """A trace file that cannot be read without guessing."""


class FormatError(InputError):
    """A stored scenario, result, policy or checkpoint that is damaged or too new."""


class OptionError(InputError, TypeError):
    """A keyword that a function does not take."""


class DataError(GLBError, OSError):
    """A dataset that is not in the cache, or a download that failed."""


class EpisodeError(GLBError, RuntimeError):
    """A call that does not fit the episode's state, such as a step after the end."""


class SolverError(GLBError, RuntimeError):
    """An optimisation that did not reach its optimum."""


class MissingExtraError(GLBError, ImportError):
    """A feature whose optional dependencies are not installed."""

    def __init__(self, feature: str, extra: str) -> None:
        super().__init__(
            f"{feature} needs the '{extra}' extra. In a clone of glb-gym, run: "
            f'pip install ".[{extra}]"'
        )


def unknown(what: str, name: object, choices: Iterable[str]) -> str:
    """Word the message for a name that is not among the choices."""
    choices = list(choices)
    close = get_close_matches(str(name), choices, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    listing = f"Choose from: {', '.join(choices)}." if choices else "There is none to set."
    return f"Unknown {what} {name!r}.{hint} {listing}"
