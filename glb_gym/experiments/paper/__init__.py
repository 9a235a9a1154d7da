"""The experiments of Li, Yang, Wierman and Ren (ACM e-Energy 2024), on the authors' traces."""

from glb_gym.experiments.paper.reproduction import EXPERIMENTS, Reproduction, reproduce

__all__ = ["EXPERIMENTS", "Reproduction", "reproduce"]
