"""Copy and change this, then run: glb-gym evaluate --agents agents/my_agent.py:MyAgent,eglb"""

import numpy as np

from glb_gym import Prices, Step, evaluate


class MyAgent:
    """Charge the sites that have borne the most for their carbon and water."""

    def act(self, step: Step) -> Prices:
        worst = step.footprints.max(axis=1, keepdims=True)  # Rows: carbon, water.
        blame = np.exp(8 * step.footprints / np.maximum(worst, 1e-9))
        shares = blame / blame.sum(axis=1, keepdims=True)
        return step.cheapest_routing(step.fleet.mu[:, None] * shares)


if __name__ == "__main__":
    print(f"Gap on synthetic data: {evaluate(MyAgent(), 'synthetic').gap:.1%}")
