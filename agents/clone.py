"""Clone a policy from a Minari dataset: python agents/clone.py [DATASET_ID]

It needs the `offline` and `train` extras. Collect the dataset first:

    glb-gym collect --agent eglb --episodes 40 --action price --id glb/eglb-v0
"""

import sys

import minari
import numpy as np
import torch
from torch import nn

from glb_gym import evaluate

UPDATES = 4000
SCORING_OPTIONS = ("action", "price_scale", "observation", "forecast")


def clone(dataset: minari.MinariDataset) -> nn.Module:
    """Fit a network to the stored actions, by least squares."""
    seen = torch.from_numpy(np.vstack([episode.observations[:-1] for episode in dataset]))
    actions = torch.from_numpy(np.vstack([episode.actions for episode in dataset]))
    policy = nn.Sequential(
        nn.Linear(seen.shape[1], 128), nn.ReLU(), nn.Linear(128, actions.shape[1])
    )
    optimizer = torch.optim.Adam(policy.parameters(), lr=3e-3)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, UPDATES)
    for _ in range(UPDATES):
        batch = torch.randint(len(seen), (256,))
        optimizer.zero_grad()
        nn.functional.mse_loss(policy(seen[batch]), actions[batch]).backward()
        optimizer.step()
        schedule.step()
    return policy


if __name__ == "__main__":
    torch.set_num_threads(1)
    torch.manual_seed(0)
    dataset = minari.load_dataset(sys.argv[1] if len(sys.argv) > 1 else "glb/eglb-v0")
    assert dataset.env_spec is not None
    options = {k: v for k, v in dataset.env_spec.kwargs.items() if k in SCORING_OPTIONS}
    # By default, `collect` plays a synthetic year that this scenario is no part of.
    result = evaluate(clone(dataset), "synthetic", **options)
    print(f"Gap of the clone on synthetic data: {result.gap:.1%}")
    for name in ("nearest", "eglb"):
        print(f"Gap of {name} on synthetic data: {evaluate(name, 'synthetic').gap:.1%}")
