"""Baselines, eGLB, oracles and learned policies."""

from glb_gym.agents.protocol import Agent, Step
from glb_gym.agents.registry import AGENTS, make_agent
from glb_gym.envs.actions import Allocation, Loads, Prices

__all__ = ["AGENTS", "Agent", "Allocation", "Loads", "Prices", "Step", "make_agent"]
