"""The Gymnasium env."""

from typing import Any

import gymnasium
import numpy as np

from glb_gym.arrays import Array
from glb_gym.data.provenance import label_class
from glb_gym.envs.accounts import Accounts, Balance, declare_vector_reward, info_of
from glb_gym.envs.actions import ACTION_MODES, MODES, Action, Allocation, Loads, Prices, action_size
from glb_gym.envs.actions.decisions import flatten, flatten_loads
from glb_gym.envs.observations import Observation
from glb_gym.envs.read_only import Fixed
from glb_gym.envs.settings import RENDER_MODES, ScenarioSource, Settings, known_options
from glb_gym.envs.simulator import NO_ROUTES, Simulator, reset_options
from glb_gym.errors import EpisodeError
from glb_gym.model import Forecast, Scenario, checks


class EquityGLBEnv(gymnasium.Env):
    """Route each step's demand from J gateways to N sites, at least cost and with equity.

    The objective is the operating cost plus the weighted carbon of the worst site and the weighted
    water of the worst site, and any overruns of budgets. Those are known only at the end. A
    scenario's `worst_sites=k` puts the mean of the k worst in the worst site's place.

    ## Action space

    A flat float32 box in [−1, 1]. Values outside are clipped, and any finite action is feasible.

    - `action="allocation"`: N·J weights (a+1)/2, site-major, which become shares of each gateway's
      demand over its allowed sites. Overflow moves to where there is room. With L > 1 models, N·L
      weights of each site's models follow. With a price on unserved demand, J entries follow
      last, whose positive part is the share of a gateway's demand to shed.
    - `action="price"`: N offsets, in units of `price_scale`, to each site's price per MWh of server
      energy. The env picks the routes, the models and any shedding at least cost.
    - `action="dual"`: N logits for carbon, then N for water, in units of 3. A softmax over the
      sites shares out each weight μ as shadow prices, and the env routes at least cost under them.
      A site with a budget also pays a logistic share of the overrun price.
    - `action="eased"`: dual actions, of which the env carries out the running mean over 6 hours.

    `step` also takes an exact `Prices`, `Allocation` or `Loads` decision in any mode.

    ## Observation space

    | Entries | Meaning | Unit |
    |---|---|---|
    | N | price, with PUE | 100 $/MWh |
    | N | carbon intensity, with PUE | t/MWh |
    | N | water intensity, on-site and off-site | 10 m³/MWh |
    | N | capacity | the mean site's capacity |
    | J | demand | the mean site's capacity |
    | N, N | carbon impact so far, then water | the worst site's |
    | 2 | hourly equity cost so far of carbon, and of water | 1000 $/h per MW of the mean site |
    | 1 | time left | the episode |
    | N | previous load, only with a switching cost | the mean site's capacity |
    | N, N | carbon so far, then water, only with budgets | the episode's allowance |

    `observation="summary"` has running statistics instead, all within ±2.5:

    | Entries | Meaning |
    |---|---|
    | N, N | standing in carbon, then water: 2 for the worst site; under budgets, 0 on course |
    | N, N | recent mean action |
    | N | recent load |
    | N, N, N | mean price, carbon and water, as costs against the mean site's |
    | N | capacity against the mean site's |
    | N, N | switching cost and previous load, only with a switching cost |
    | 5 | time left, as a share and in hours; demand; carbon's and water's parts of a MWh's cost |

    `observation="standings"` has only the summary's first 2N entries, and the share of time left.

    With a forecast, the raw signals follow for each step foreseen. Entries stop at ±100.

    With `layout="sites"`, an observation is N×F, a row of `feature_names` for each site, and an
    action is N×k. An allocation is then one weight for each site, which every gateway uses. F and
    k are the same on every fleet: a feature that a fleet lacks is 0.

    ## Rewards

    - `reward="terminal"`: a step pays its operating cost and the last adds the equity cost, so the
      return is −`reward_scale` × objective.
    - `reward="shaped"`: the equity cost is paid as it builds up. The return differs from the
      terminal one by a constant that no action affects.
    - `reward="relative"`: the shaped reward, less that of the rule `feedback` in the same hour.
      The return is the rule's objective less the policy's, scaled.
    - `reward="vector"`: the operating cost, and the rises in carbon's and in water's terminal cost,
      negated and scaled. Over an episode they add up to the terminal return.

    ## Starting state

    No footprint, at a window that the seed chooses, or at step `k` with `options={"start": k}`.

    ## Episode end

    The last step returns `terminated=True`, and `objective` in its info. Nothing truncates. Every
    step's info has `allocation` (N×J, MW). With `info="full"`, every reset and step has the same
    keys: those, `start`, and the step's `operating_cost`, `carbon`, `water`, `load` and `cost`.

    ## Arguments

    - `scenario`: a `Scenario`, a dataset's name or a TOML file's path. A dataset that names no
      split means its train split. By default a synthetic year, on which nothing is scored.
    - `episode_hours`: by default the whole of a given scenario, or 432 hours of the synthetic year.
    - `action`, `observation`, `reward`: as above. `EquityGLBDual-v0` is this env with `"dual"`,
      `"summary"` and `"shaped"`. The tasks' ids have `"eased"`, `"standings"` and `"relative"`.
    - `reward_scale`: 1e-3.
    - `price_scale`: 2000 $/MWh, about the most that the default weights can add to a price.
    - `forecast`: `"perfect"`, `"noisy"`, `"yesterday"`, `"day-ahead"` or a `Forecast`.
    - `history_hours`: how much of the time before an episode is known, and costs nothing. By
      default the scenario's own history. Episodes then start no earlier than it allows.
    - `keep_allocations`: False leaves `allocation` out of the infos, to save N·J numbers a step.
    - `info`: `"brief"` or `"full"`.
    - `layout`: `"flat"` or `"sites"`.
    - `render_mode`: `"ansi"` or `"rgb_array"`.

    ## Example

    >>> env = EquityGLBEnv(action="price", episode_hours=24)
    >>> observation, info = env.reset(seed=0)
    >>> observation, reward, terminated, truncated, info = env.step(env.action_space.sample())
    >>> observation.shape, info["allocation"].shape
    ((73,), (10, 10))
    """

    metadata = {"render_modes": list(RENDER_MODES), "render_fps": 8}  # noqa: RUF012
    scenario = Fixed[Scenario]()
    render_mode = Fixed[str | None]()

    @known_options
    def __init__(
        self,
        scenario: ScenarioSource | None = None,
        *,
        episode_hours: float | None = None,
        action: str = "allocation",
        observation: str = "raw",
        reward: str = "terminal",
        reward_scale: float = 1e-3,
        price_scale: float = 2000.0,
        forecast: Forecast | str | None = None,
        render_mode: str | None = None,
        history_hours: float | None = None,
        keep_allocations: bool = True,
        info: str = "brief",
        layout: str = "flat",
    ) -> None:
        simulator = Simulator(Settings.among(locals()), size=1)
        self.scenario, self.render_mode = simulator.scenario, simulator.settings.render_mode
        self.simulator, self._accounts = simulator, Accounts.of(simulator)
        self.feature_names = simulator.site_map.feature_names
        label_class(self)
        declare_vector_reward(self)
        self.action_space = self.simulator.action_space
        self.observation_space = self.simulator.observation_space
        self._action_shapes = {m: (action_size(self.scenario.fleet, m),) for m in ACTION_MODES}
        self._actions = np.empty((1, *self.simulator.action_space.shape))
        self._routes_shape = (1, *self.scenario.allowed.shape)
        self.keep_allocations = keep_allocations
        self._over = False

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Begin an episode. The info has `start`, the scenario's step at which it begins."""
        start = reset_options(options, ("start",)).get("start")
        chosen = None if start is None else self.simulator.check_starts(start, 1)
        super().reset(seed=seed)
        starts = self.simulator.draw_starts(self.np_random, 1) if chosen is None else chosen
        self.simulator.restart(slice(None), starts)
        self.simulator.draw_noise(self.np_random)
        self._over = False
        info: dict[str, Any] = {"start": int(starts[0])}
        if self._accounts and self._accounts.full_info:
            info |= info_of(self._accounts.at_reset(), 0)
            if self.keep_allocations:
                info["allocation"] = np.zeros(self._routes_shape[1:])
        return self.simulator.observe()[0], info

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Route one step's demand."""
        if self._over:
            raise EpisodeError("The episode has ended. Call reset() to begin another.")
        simulator, actions = self.simulator, self._actions
        if (
            type(action) is np.ndarray
            and action.shape == actions.shape[1:]
            and action.dtype.kind == "f"
            and not simulator.by_site
        ):
            mode, actions[0] = simulator.settings.action, action
        else:
            mode, flat = self._read(action)
            actions = flat[None]
        routes = np.empty(self._routes_shape) if self.keep_allocations else NO_ROUTES
        before = self._accounts.balance() if self._accounts else None
        observations, rewards, finished = simulator.step(actions, mode, routes)
        info = {"allocation": routes[0]} if self.keep_allocations else {}
        return self._outcome(observations[0], rewards, finished, info, before)

    def book(
        self, served: Array, action: Any = None
    ) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Like `step`, but the sites are known to have served these MW (N×L), whatever the action.

        The loads are charged as they are, even if they do not match the demand or the capacity.
        """
        if self._over or not self.simulator.started:
            raise EpisodeError("No episode is under way. Call reset() to begin one.")
        recalled = self.recalled(action)
        actions = np.empty((1, 0))
        if recalled is not None:
            actions = self.simulator.ease(recalled.values[None], recalled.mode)
        before = self._accounts.balance() if self._accounts else None
        observations, rewards, finished = self.simulator.book(served[None], actions)
        return self._outcome(observations[0], rewards, finished, {}, before)

    def _outcome(
        self,
        observation: Observation,
        rewards: Array,
        finished: int,
        info: dict[str, Any],
        before: Balance | None,
    ) -> tuple[Observation, Any, bool, bool, dict[str, Any]]:
        if finished:
            self._over = True
            info["objective"] = self.simulator.objectives().item()
        if self._accounts is None or before is None:
            return observation, rewards.item(), self._over, False, info
        rewards, entries = self._accounts.since(before, rewards)
        reward = rewards[0] if rewards.ndim > 1 else rewards.item()
        return observation, reward, self._over, False, info | info_of(entries, 0)

    def recalled(self, action: Any) -> Action | None:
        """Return an action in flat form if later steps depend on it, and otherwise None."""
        named = action.mode if isinstance(action, Action) else self.simulator.settings.action
        if action is None or (not self.simulator.keeps_means and named != "eased"):
            return None
        mode, flat = self._read(action)
        return Action(flat, mode) if MODES[mode].recalled else None

    def render(self) -> Any:
        """Show each site's load and footprints."""
        return self.simulator.render(0)

    def _read(self, action: Any) -> tuple[str, Array]:
        """Return the mode of an action or a decision, and its numbers."""
        check, shapes = self.simulator.check_actions, self._action_shapes
        if isinstance(action, Prices):
            if self.scenario.fleet.switching_cost is not None:
                self.simulator.weigh_switching(action.switching_weight)
            return "exact price", check(action.values, shapes["price"])
        if isinstance(action, Allocation):
            return "exact allocation", flatten(self.scenario.fleet, action)
        if isinstance(action, Loads):
            return "loads", flatten_loads(self.scenario.fleet, action)
        if isinstance(action, Action):
            mode = checks.choice("action mode", action.mode, ACTION_MODES)
            return mode, check(action.values, shapes[mode])
        return self.simulator.settings.action, self.simulator.read_actions(action)
