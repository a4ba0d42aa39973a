"""Makes a policy from whatever a user names as an agent."""

import importlib
import os
import sys
from pathlib import Path
from typing import Any

from matching_gym.problem import Problem, problem_of

from .extras import require
from .rules import COMPILED_AGENTS, Agent
from .rules.corrected import Corrected, takes_corrections

AGENT_NAMES = (*COMPILED_AGENTS, "learned")
WEIGHT_TRACKERS = [name for name, agent in COMPILED_AGENTS.items() if agent.tracks_weights]
MODEL_SUFFIXES = (".zip", ".safetensors", ".json")


def label(name: str) -> str:
    """An agent's name as tables show it."""
    return "oracle (knows the answer)" if name == "oracle" else name


def is_model_path(name: str) -> bool:
    return name not in AGENT_NAMES and (name.endswith(MODEL_SUFFIXES) or Path(name).is_dir())


def import_object(name: str) -> Any:
    module_name, _, attribute = name.rpartition(":")
    # A console script, unlike `python`, does not look in the working directory.
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    try:
        module = importlib.import_module(module_name)
    except (ImportError, TypeError, ValueError) as error:
        raise ValueError(f"cannot import the agent {name!r}: {error}") from None
    if not hasattr(module, attribute):
        raise ValueError(f"cannot load the agent {name!r}: {module_name} has no {attribute!r}")
    return getattr(module, attribute)


def check_agent_name(name: str) -> None:
    """Refuse a name that cannot be loaded, before any work is done."""
    if is_model_path(name):
        if not Path(name).exists():
            raise ValueError(f"the model {name} does not exist")
        if not name.endswith(".json"):
            require("rl", "a saved model")
    elif ":" in name:
        import_object(name)
    elif name not in COMPILED_AGENTS and name != "learned":
        raise ValueError(
            f"unknown agent {name!r}; choose from {', '.join(AGENT_NAMES)}, "
            "or give module:object or the path of a saved model"
        )


def _from_name(name: str) -> Any:
    check_agent_name(name)
    if name in COMPILED_AGENTS:
        return COMPILED_AGENTS[name]
    if name == "learned":
        require("rl", "the learned agent for this setting")
        from .learned.agent import Learned

        return Learned
    if is_model_path(name):
        from .learned.saved_models import load_model

        return load_model(Path(name))
    return import_object(name)


def settle_learned(agent: Any, problem: Problem) -> Any:
    """The compiled agent that a name means for this problem, or else the agent as it is."""
    name = os.fspath(agent) if isinstance(agent, str | os.PathLike) else ""
    if name == "learned" and takes_corrections(problem):
        return Corrected(problem)
    if name.endswith(".json"):
        check_agent_name(name)
        return Corrected(problem, name)
    return agent


def is_sb3(policy: Any) -> bool:
    return any(kind.__module__.startswith("stable_baselines3") for kind in type(policy).__mro__)


def load_policy(agent: Any, env: Any) -> Any:
    """The object with `predict` that `agent` names or makes."""
    agent = settle_learned(agent, problem_of(env))
    if isinstance(agent, str | os.PathLike):
        agent = _from_name(os.fspath(agent))
    if isinstance(agent, type) or (callable(agent) and not hasattr(agent, "predict")):
        agent = agent(env)
    if not hasattr(agent, "predict"):
        raise ValueError(f"an agent needs a predict method, and {type(agent).__name__} has none")
    problem = problem_of(env)
    if isinstance(agent, Agent):
        if agent.problem.shape != problem.shape or agent.problem.two_sided != problem.two_sided:
            raise ValueError(
                f"the agent was made for shape {agent.problem.shape} with two_sided="
                f"{agent.problem.two_sided}, not {problem.shape} with two_sided={problem.two_sided}"
            )
        return agent.rebound(env)
    # With two players, a pair and a round's action look alike.
    if isinstance(own := getattr(agent, "problem", None), Problem) and own.rounds != problem.rounds:
        raise ValueError(f"the agent was made for rounds={own.rounds}, not rounds={problem.rounds}")
    return agent


def make_policy(agent: Any, env: Any) -> Any:
    """A policy for the raw observations of `env`."""
    policy = load_policy(agent, env)
    if is_sb3(policy):
        from .learned.saved_models import adapt_model

        return adapt_model(policy, problem_of(env))
    return policy
