"""What the terms of the terminal cost have in common."""

from typing import Any, NamedTuple, Protocol

from glb_gym.arrays import Array
from glb_gym.kernels import inline
from glb_gym.model.parameters import Parameters

# An ascent's state is one array of 4 × 2·terms × N. For each term's carbon and water at each site
# it holds a logit, its step size, its last gradient, and the hourly footprint to be expected.
LOGITS, STEP_SIZES, GRADIENTS, HOURLY = range(4)


class Cut(NamedTuple):
    """A row of a linear program: Σ charges ≥ slope · one site's hourly footprint + intercept.

    The `charges` index a term's variables, and those in one cut have the same unit.
    """

    charges: list[int]
    kind: int
    site: int
    slope: float
    intercept: float


class Charges(NamedTuple):
    """A term as a linear program sees it: variables of at least 0 that lie above some cuts.

    Attributes:
        prices: The $ that a unit of each variable costs in an hour.
        units: Each variable's typical size.
        cuts: The cuts that are known in advance.
    """

    prices: Array
    units: Array
    cuts: list[Cut]


class Progress(NamedTuple):
    """The mean `hourly` footprints so far (2×N), and the hours of a step, gone and all."""

    hourly: Array
    step: float
    gone: float
    horizon: float


class Pace(NamedTuple):
    """How an ascent moves its logits.

    Attributes:
        temperature: The weight of the entropy, which keeps a price on sites that are close.
        left: The share of the episode that the prices can still change.
        smoothing: How far the hourly footprints that set H's slope follow the latest round's.
        faster: The factor on a step size whose gradient keeps its sign.
        slower: The factor on one whose gradient changes sign.
        least_step: The smallest step size.
        most_step: The largest.
        most_gradient: The largest gradient that counts in full.
        span: How far a logit may fall below the highest.
    """

    temperature: float
    left: float
    smoothing: float
    faster: float
    slower: float
    least_step: float
    most_step: float
    most_gradient: float
    span: float


@inline
def move_logit(ascent: Array, row: int, site: int, gradient: float, pace: Pace) -> float:
    """Step one logit along its gradient, and return it. It speeds up until it overshoots."""
    gradient = min(max(gradient, -pace.most_gradient), pace.most_gradient)
    turned = gradient * ascent[GRADIENTS, row, site] < 0
    step_size = ascent[STEP_SIZES, row, site] * (pace.slower if turned else pace.faster)
    step_size = min(max(step_size, pace.least_step), pace.most_step)
    ascent[STEP_SIZES, row, site], ascent[GRADIENTS, row, site] = step_size, gradient
    ascent[LOGITS, row, site] += min(max(step_size * gradient, -1.0), 1.0)
    return ascent[LOGITS, row, site]


class Term(Protocol):
    """A module that states one term. Footprints and prices are 2×N: carbon, then water.

    Kernels cannot loop over modules, so its `cost`, `add_prices` and `ascend` are inline functions
    that each have a line in this package's function of the same name.
    """

    # 1. Its value.

    def applies(self, parameters: Parameters) -> bool:
        """Say whether a fleet has this term."""

    def blame(self, parameters: Parameters, hourly: Array, softness: float) -> Array:
        """Return the $/h that each footprint answers for. Unsoftened, they sum to the term."""

    # 2. Its rows in a linear program, and its cvxpy statement.

    def charges(self, parameters: Parameters, typical: Array) -> Charges:
        """Return its variables and cuts, given `typical` hourly footprints."""

    def broken_cuts(self, parameters: Parameters, hourly: Array, charged: Array) -> list[Cut]:
        """Return cuts that a solution with these hourly footprints and variables breaks."""

    def statement(self, parameters: Parameters, hourly: Any, unit: float) -> Any:
        """Return its $/h in cvxpy, with that and the `hourly` footprints divided by `unit`."""

    # 3. The best footprints at given prices.

    def best_footprints(self, parameters: Parameters, prices: Array, bounds: Array) -> Array:
        """Return the largest z in [0, `bounds`] that minimises its $/h at z, less prices·z."""

    # 4. Its shadow prices, and the steps that move them.

    def prices(self, parameters: Parameters, logits: Array, hourly: Array) -> Array:
        """Return its shadow prices at these logits and hourly footprints."""

    def weights(self, parameters: Parameters) -> Array:
        """Return the $/t and $/m³ (2) that the scenario gives it."""

    def standings(self, parameters: Parameters, hourly: Array) -> tuple[Array, Array]:
        """Return what the logits should follow, and its typical size."""

    def descend(
        self, parameters: Parameters, prices: Array, subgradient: Array, run: Progress, size: float
    ) -> Array:
        """Return its prices after a Euclidean step that suits any fleet.

        A typical footprint's overshoot for a whole episode moves them by `size` times its weight.
        """
