"""Model sizes among which a site may split its load."""

from dataclasses import dataclass

from glb_gym.errors import ScenarioError
from glb_gym.model.checks import number

# MMLU scores are from Meta's Llama-2 model card. GPU joules for 256 tokens are from single
# unbatched runs in grantwilkins/energy-inference, so they give rough ratios only.
_LLAMA2 = {"7B": (45.3, 2084.0), "13B": (54.8, 3728.0), "70B": (68.9, 29131.0)}


@dataclass(frozen=True)
class Model:
    """What one MW of demand takes when this model serves it.

    Attributes:
        name: What tables call it.
        energy: Server MW.
        resource: MW of the site's capacity.
        penalty: $/h of lost quality.
        quality: A score such as MMLU. It is reported, and plays no part in the objective.

    Example:
        >>> Model("small", energy=0.25, resource=0.25, penalty=75).penalty
        75.0
    """

    name: str = "model"
    energy: float = 1.0
    resource: float = 1.0
    penalty: float = 0.0
    quality: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name:
            raise ScenarioError(f"A model's name must be text, not {self.name!r}.")
        for field in ("energy", "resource", "penalty", "quality"):
            value = getattr(self, field)
            if field != "quality" or value is not None:
                label = f"Model {self.name!r}: {field}"
                value = number(label, value, above=field == "resource", error=ScenarioError)
                object.__setattr__(self, field, value)


def llama2(penalty_weight: float) -> tuple[Model, ...]:
    """Return Llama-2 7B, 13B and 70B.

    Demand is counted in MW of the 70B model. Energy is each model's joules per token over the
    70B's. Capacity is server power, so a model uses it in the same proportion. The penalty is
    `penalty_weight` (φ in the paper, in $/MWh of demand) times the share of the 70B's MMLU lost.

    Example:
        >>> [round(model.penalty) for model in llama2(penalty_weight=1000)]
        [343, 205, 0]
    """
    weight = number("penalty_weight", penalty_weight, error=ScenarioError)
    top_score, top_joules = _LLAMA2["70B"]
    return tuple(
        Model(
            name=f"Llama-2 {size}",
            energy=joules / top_joules,
            resource=joules / top_joules,
            penalty=weight * (1 - score / top_score),
            quality=score,
        )
        for size, (score, joules) in _LLAMA2.items()
    )
