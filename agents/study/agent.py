"""The agent that answers an experiment's `ask`, and how its file names that agent."""

import dataclasses
import warnings
from typing import Any, Self, cast

import numpy as np

from matching_gym import Problem, checks
from matching_gym._moved import RENAMED_CLASSES
from matching_gym.errors import AgentWarning
from matching_gym.problem.building import States

from ..loading import PLAY_ANY_TASK, is_compiled, make_policy, resolve
from ..policies.agent import Agent, AgentLike, Policy
from ..policies.oracle import Oracle
from .saving import tracking_fields


class Adviser:
    """An outside agent is saved as `module:object`, with its parameters and its sampler's name."""

    def __init__(self, name: str, saved: dict[str, Any], policy: Policy, state: States) -> None:
        self.name, self.saved, self.policy = name, saved, policy
        self.seated = policy.seat(state) if isinstance(policy, Agent) else None

    @classmethod
    def of(cls, agent: AgentLike, problem: Problem, state: States) -> Self:
        if isinstance(agent, str) and ":" not in agent:
            if agent == "graph":
                raise ValueError("a study cannot use graph, which is not compiled; use stop-aware")
            checks.choice("agent", agent, (name for name in PLAY_ANY_TASK if name != "oracle"))
            return cls(agent, {}, make_policy(agent, problem), state)
        # A file may give this name, so nothing is called unless it is an agent.
        policy = make_policy(agent, problem) if is_compiled(resolve(agent)) else None
        if not isinstance(policy, Agent) or isinstance(policy, Oracle):
            raise ValueError(
                "an experiment's agent must be a built-in one but the oracle, or an Agent of "
                f"matching_agents.extend that does not override predict, not {agent!r}"
            )
        name = f"{type(policy).__module__}:{type(policy).__qualname__}"
        parameters = {key: np.asarray(value).tolist() for key, value in policy.parameters.items()}
        saved = {"parameters": parameters, "sampler": policy.sampler_class().__qualname__}
        return cls(agent if isinstance(agent, str) else name, saved, policy, state)

    @classmethod
    def restored(cls, name: str, saved: dict[str, Any], problem: Problem, state: States) -> Self:
        """The guarantee holds under any agent, so the trials open even if theirs is broken."""
        try:
            made, sampler = cls.of(name, problem, state), saved["sampler"]
            if made.saved["sampler"] not in (sampler, RENAMED_CLASSES.get(sampler)):
                raise ValueError(f"its sampler was {sampler}, and is now another")
            cast(Agent, made.policy).take_parameters(saved["parameters"])
            return cls(name, saved, made.policy, state)
        except Exception as error:
            warnings.warn(
                f"stop-aware stands in for the agent {name}: {error}", AgentWarning, stacklevel=4
            )
            return cls(name, saved, make_policy("stop-aware", problem), state)

    def moved(self, problem: Problem, state: States) -> Self:
        """The same agent, after a change to the study."""
        if ":" not in self.name or not isinstance(self.policy, Agent):
            return self.of(self.name, problem, state)
        if problem.shape == self.policy.problem.shape:
            return type(self)(self.name, self.saved, self.policy.rebound(problem), state)
        # Its parameters may depend on the size, and compiled code checks no bounds.
        message = f"the agent {self.name} is made anew, with its default parameters, for this size"
        warnings.warn(message, AgentWarning, stacklevel=4)
        return self.restored(self.name, self.saved | {"parameters": {}}, problem, state)

    def for_rounds(self, problem: Problem) -> Agent:
        """One of the networks of `learned` plays only single pairs, so another takes its rounds."""
        if isinstance(self.policy, Agent):
            return self.policy
        return make_policy(self.name, dataclasses.replace(problem, rounds=True))

    def tracking(self) -> dict[str, Any]:
        """What the sampler remembers."""
        if not self.seated:
            return {}
        own = self.seated.samplers
        return {key: own[field][0].tolist() for key, field in tracking_fields(own.layout).items()}

    def resume(self, tracking: dict[str, Any]) -> None:
        if self.seated and tracking:
            own = self.seated.samplers
            own["rebuilds"][0] = self.seated.states["rebuilds"][0]
            for key, field in tracking_fields(own.layout).items():
                own[field][0] = tracking[key]
