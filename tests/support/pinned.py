"""Synthetic scenarios on which stored policies' decisions are pinned. Never change them."""

import numpy as np

from glb_gym import Impact, Scenario, evaluate
from glb_gym.agents.learned.agent import LearnedAgent

WAVES = np.sin(np.arange(240)[:, None] * [0.26, 0.11, 0.37] + [0, 2, 4]).round(3)
PLAIN = Scenario(
    price=[50, 80, 120] + 40 * WAVES,
    carbon=[0.5, 0.3, 0.2] + 0.1 * WAVES[:, ::-1],
    water=[2, 5, 3] - WAVES,
    demand=0.6 + 0.2 * WAVES,
    capacity=[1.0, 1.5, 0.9],
    name="synthetic waves",
)
BENT = {
    "carbon_impact": Impact(weight=[1, 2, 3], exponent=2),
    "water_impact": Impact(breakpoints=[2], slopes=[1, 4]),
}
SWITCHING = {"switching_cost": [40, 60, 30], "allowed": [[1, 1, 0], [1, 1, 1], [0, 1, 1]]}
NEGATIVE = {"price": [-30, 10, 60] + 70 * WAVES}
SCENARIOS = {
    "negative": PLAIN.replace(**NEGATIVE).window(0, 180),
    "bent": PLAIN.replace(**BENT).window(30, 40, history=30),
    "switching": PLAIN.replace(**SWITCHING, water_impact=Impact(weight=[2, 0.5, 1])).window(0, 40),
    "all": PLAIN.replace(
        **NEGATIVE, **BENT, **SWITCHING, step_minutes=30, carbon_price=20, idle_power=0.2
    ).window(60, 30, history=30),
}


class Recorder(LearnedAgent):
    def reset(self, fleet, steps):
        super().reset(fleet, steps)
        self.decided = []

    def act(self, step):
        decision = super().act(step)
        self.decided.append(np.append(decision[0], getattr(decision, "switching_weight", [])))
        return decision


def play(policy, scenario):
    """Return the policy's prices or actions, a row for each step, and the objective."""
    agent = Recorder(policy)
    objective = evaluate(agent, scenario).objective
    return np.array(agent.decided, np.float32), objective
