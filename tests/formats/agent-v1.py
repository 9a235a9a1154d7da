"""The agent of suite-v1.toml. It prices carbon by the number in the file beside it."""

from pathlib import Path

from glb_gym import Prices


class Weighted:
    def __init__(self):
        self.weight = float(Path(__file__).with_suffix(".txt").read_text())

    def act(self, step):
        return Prices(step.now.price + self.weight * step.now.carbon)
