"""Cutting a scenario into the windows on which agents are scored."""

from glb_gym.errors import InputError
from glb_gym.model import Scenario


def with_history(scenario: Scenario, hours: float, name: str = "history_hours") -> Scenario:
    """Return a scenario with this much history, taken from its first hours where it has less."""
    first = max(scenario.steps_before(hours, name) - scenario.history_steps, 0)
    if first >= scenario.steps:
        raise InputError(
            f"{name}={hours:g} leaves none of the {scenario.hours:g} hours of {scenario.name} to "
            "score. Ask for less history, or use a longer scenario."
        )
    return scenario.window(first, (scenario.steps - first) * scenario.step_hours, history=hours)


def cut(
    scenario: Scenario,
    hours: float | None,
    history: float | None,
    names: tuple[str, str] = ("hours", "history"),
) -> list[Scenario]:
    """Return every whole window of `hours`, or with None one of all the hours that are scored.

    With no `history`, that one window keeps the scenario's own. Errors use `names` for the two.
    """
    if hours is None:
        return [scenario if history is None else with_history(scenario, history, names[1])]
    scenario.steps_in(hours, names[0])
    scenario.steps_before(history or 0, names[1])
    return scenario.windows(hours, history or 0)
