"""Pictures of results. The report and the notebook's figures are made of the same panels."""

from glb_gym.evaluation.plots.agents import plot_comparison
from glb_gym.evaluation.plots.runs import plot_result
from glb_gym.evaluation.plots.style import Picture, agent_looks, labels, style

__all__ = ["Picture", "agent_looks", "labels", "plot_comparison", "plot_result", "style"]
