"""Recipes small enough to train in a second."""

from glb_gym.training.recipe import load_recipe

TINY = {
    "steps": 4 * 8 * 6,
    "checkpoints": 4,
    "training": {"source": "synthetic", "hours": 80, "sites": 3},
    "episode_hours": 10,
    "hidden": [8, 8],
    "envs": 8,
    "rollout": 6,
    "minibatch": 16,
}
KINDS = {
    "allocation": {"network": "flat", "action": "allocation", "reward": "terminal"},
    "price": {"network": "flat", "action": "price"},
    "shared": {"action": "price"},
    "guided": {
        "network": "guided",
        "variety": True,
        "reward": "paired",
        "imitation": 8,
    },
    "flat dual": {"network": "flat", "action": "dual", "history_hours": 2},
    "dual": {},
    "diverse dual": {"variety": True, "limits": 0.5, "history_hours": 2},
    "site": {"action": "allocation", "variety": True, "challenges": 0.5, "originals": 0.3},
    "backprop": {
        "algorithm": "backprop",
        "variety": True,
        "limits": 0.5,
        "history_hours": 2,
        "episode_hours": 6,
        "rollout": 32,  # The defaults, since backprop takes no others.
        "minibatch": 1024,
    },
}


def tiny(kind="shared", **changes):
    return load_recipe(**TINY | KINDS[kind] | changes)
