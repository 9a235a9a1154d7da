"""Train a network of your own by backpropagation: python agents/gradients.py [UPDATES]

It needs the `train` extra. It trains through `SoftSimulator` on the synthetic task's train split,
and is then scored beside eGLB in the real env.
"""

import random
import sys

import numpy as np
import torch
from torch import Tensor, nn

from glb_gym import Prices, Step, evaluate, load_task
from glb_gym.training import SoftSimulator

TASK = load_task("synthetic")
EPISODES, HOURS, TEMPERATURE, RATE = 64, 144, 10.0, 0.08


class Pricer(nn.Module):
    """Shares out μ by each site's lead over the others. It is also an agent."""

    def __init__(self, mu: Tensor, sites: int) -> None:
        super().__init__()
        self.mu, self.biases = mu[:, None], nn.Parameter(torch.zeros(2, sites))
        self.layers = nn.Sequential(nn.Linear(4, 16), nn.Tanh(), nn.Linear(16, 1))

    def forward(self, price: Tensor, rates: Tensor, so_far: Tensor, gone: int, left: int) -> Tensor:
        """Map prices (…×N), and carbon and water per MWh and so far (…×2×N), to whole prices."""
        pace = (so_far + rates).mean(-1, keepdim=True) / (gone + 2)
        lead = (so_far - so_far.amax(-1, keepdim=True)) / pace  # In hours.
        urgency = torch.full_like(lead, left**-0.5)
        features = [lead * urgency, lead / (gone + 2), rates / pace - 2, urgency]
        logits = self.biases + self.layers(torch.stack(features, -1).asinh())[..., 0]
        return price + (self.mu * logits.softmax(-1) * rates).sum(-2)

    @torch.no_grad()
    def act(self, step: Step) -> Prices:
        known = step.now.price, step.now.intensities, step.footprints
        tensors = (torch.tensor(array, dtype=torch.float32) for array in known)
        return Prices(self(*tensors, step.index, step.steps - step.index).numpy())


def train(updates: int, seed: int = 0) -> Pricer:
    """Play random windows of the train split, and step against their objectives' gradient."""
    torch.manual_seed(seed)
    random.seed(seed)
    year = TASK.scenario("train")
    windows = [year.window(start, HOURS) for start in range(0, year.steps - HOURS, 17)]
    network = Pricer(torch.tensor(year.fleet.mu, dtype=torch.float32), len(year.sites))
    optimizer = torch.optim.Adam(network.parameters(), RATE, betas=(0.7, 0.95))
    schedule = torch.optim.lr_scheduler.LinearLR(optimizer, 1, 0, updates)
    for _ in range(updates):
        simulator = SoftSimulator(random.sample(windows, EPISODES), TEMPERATURE)
        for gone in range(HOURS):
            # A gradient through the network's own inputs is a loop of feedback, and explodes.
            now, so_far = simulator.now, simulator.footprints.detach()
            rates = torch.stack([now.carbon, now.water], dim=1)
            simulator.step(network(now.price, rates, so_far, gone, HOURS - gone))
        optimizer.zero_grad()
        simulator.objective().log().mean().backward()
        optimizer.step()
        schedule.step()
    return network


if __name__ == "__main__":
    torch.set_num_threads(1)  # More threads only slow a network this small.
    trained = train(int(sys.argv[1]) if len(sys.argv) > 1 else 40)
    for name, agent in {"the network": trained, "eglb": "eglb"}.items():
        gap = np.mean([evaluate(agent, window).gap for window in TASK.windows("test")])
        print(f"Gap of {name} on synthetic data: {gap:.2%}")
