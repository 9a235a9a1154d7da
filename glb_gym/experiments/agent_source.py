"""An agent as the user handed it in, from which every window begins."""

import copy
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from glb_gym.agents.registry import ConfiguredPolicy, make_agent
from glb_gym.evaluation.harness import evaluate
from glb_gym.evaluation.result import Result
from glb_gym.evaluation.summaries import Reference
from glb_gym.model import Scenario


@dataclass(frozen=True, eq=False)
class AgentSource:
    """What the agent for each window is made from.

    Attributes:
        agent: What `evaluate` takes as an agent.
        settings: Its own settings, such as its normaliser.
        defaults: Settings of `evaluate` that it shares with other agents. Its own come first.
    """

    agent: Any
    settings: Mapping[str, Any] = field(default_factory=dict)
    defaults: Mapping[str, Any] = field(default_factory=dict)

    def score(
        self,
        name: str,
        window: Scenario,
        reference: Reference | None,
        progress: Callable[[int], object] | None = None,
    ) -> Result:
        """Evaluate the agent on one window, under this name."""
        agent, options = self._built
        if not hasattr(agent, "reset"):
            with suppress(Exception):
                agent = copy.deepcopy(agent)
        agent = ConfiguredPolicy(agent, name, options) if options else agent
        return evaluate(agent, window, name=name, reference=reference, progress=progress)

    @cached_property
    def _built(self) -> tuple[Any, dict[str, Any]]:
        agent, settings = self.agent, self.settings
        if isinstance(agent, str):
            agent, settings = make_agent(agent, **settings), {}
        if isinstance(agent, ConfiguredPolicy):
            agent, settings = agent.policy, {**agent.options, **settings}
        return agent, {**self.defaults, **settings}

    def __reduce__(self) -> tuple[Any, ...]:
        return AgentSource, (self.agent, self.settings, self.defaults)  # A worker reads the files.
