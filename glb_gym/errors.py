"""The errors that a user's input can cause. The command line shows them without a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class GLBError(Exception):
    """A mistake that the user can mend. The message says where, what and how.

    >>> from glb_gym import load_scenario
    >>> try:
    ...     load_scenario("wrld")
    ... except GLBError as error:
    ...     print(error)  # doctest: +ELLIPSIS
    Unknown dataset 'wrld'. Did you mean 'world'? ...
    """


class InputError(GLBError, ValueError):
    """An argument, option or action that cannot be used.

    >>> from glb_gym import make_agent
    >>> make_agent("elgb")  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    glb_gym.errors.InputError: Unknown agent 'elgb'. Did you mean 'eglb'? ...
    """


class ScenarioError(InputError):
    """A scenario that is malformed, or whose demand cannot be served.

    >>> from glb_gym import Scenario
    >>> Scenario(price=[[9]], carbon=0, water=0, demand=[[3]])  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    glb_gym.errors.ScenarioError: ... needs 3 MW, but ...
    """


class TraceError(InputError):
    """A trace file that cannot be read without guessing.

    >>> from glb_gym import read_trace
    >>> read_trace("absent.csv", "price")  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    glb_gym.errors.TraceError: ...absent.csv...
    """


class FormatError(InputError):
    """A stored scenario, result, policy or checkpoint that is damaged or too new.

    >>> from glb_gym.evaluation import result_from_dict
    >>> result_from_dict({})  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    glb_gym.errors.FormatError: ...
    """


class DamagedError(FormatError):
    """A stored file that is cut short or garbled, as opposed to too new or of another kind.

    >>> issubclass(DamagedError, FormatError)
    True
    """


class OptionError(InputError, TypeError):
    """A keyword that a function does not take.

    >>> from glb_gym.envs.single import EquityGLBEnv
    >>> EquityGLBEnv(rewards="shaped")  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    glb_gym.errors.OptionError: Unknown env option 'rewards'. Did you mean 'reward'? ...
    """


class DataError(GLBError, OSError):
    """A dataset that is not in the cache, or a download that failed.

    >>> from glb_gym import load_scenario
    >>> try:
    ...     scenario = load_scenario("paper")
    ... except DataError:  # It has not been fetched.
    ...     scenario = load_scenario("synthetic")
    """


class EpisodeError(GLBError, RuntimeError):
    """A call that does not fit the episode's state, such as a step after the end.

    >>> from glb_gym.envs.single import EquityGLBEnv
    >>> EquityGLBEnv(action="price").step([0] * 10)  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    glb_gym.errors.EpisodeError: The episode has not begun. Call reset() before step().
    """


class SolverError(GLBError, RuntimeError):
    """An optimisation that did not reach its optimum.

    >>> from glb_gym import evaluate
    >>> try:
    ...     best = evaluate("offline", "synthetic(hours=6)")
    ... except SolverError:
    ...     best = evaluate("offline(solver=cvxpy)", "synthetic(hours=6)")
    """


class MissingExtraError(GLBError, ImportError):
    """A feature whose optional dependencies are not installed.

    >>> print(MissingExtraError("Training", "train"))
    Training needs the 'train' extra. In a clone of glb-gym, run: pip install ".[train]"
    """

    def __init__(self, feature: str, extra: str) -> None:
        super().__init__(
            f"{feature} needs the '{extra}' extra. In a clone of glb-gym, run: "
            f'pip install ".[{extra}]"'
        )


def unknown(what: str, name: object, choices: Iterable[str]) -> str:
    """Word the message for a name that is not among the choices.

    >>> unknown("reward", "shape", ["terminal", "shaped"])
    "Unknown reward 'shape'. Did you mean 'shaped'? Choose from: terminal, shaped."
    """
    choices = list(choices)
    close = get_close_matches(str(name), choices, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    listing = f"Choose from: {', '.join(choices)}." if choices else "There is none to set."
    return f"Unknown {what} {name!r}.{hint} {listing}"
