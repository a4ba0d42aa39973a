"""The table of agents' names, and the policy that a user's name, path or object stands for."""

import contextlib
import copy
import functools
import importlib
import inspect
import os
import pickle
import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import cloudpickle

from matching_gym import checks, wrappers
from matching_gym.problem import EnvLike, Problem, problem_of

from .extras import require
from .legacy.corrected import Corrected, Spreading
from .policies.agent import Agent, AgentLike, Policy
from .policies.att import ATT, IATT
from .policies.bayes import Bayes
from .policies.graph import Graph
from .policies.masked import MaskedRandom
from .policies.network import Network
from .policies.oracle import Oracle
from .policies.stop_aware import StopAware
from .policies.top_two import TopTwo
from .policies.track_and_stop import TrackAndStop
from .policies.uniform import Uniform
from .policies.weights import GRAPH_VERSION, is_equivariant, version_of

COMPILED_AGENTS: dict[str, type[Agent]] = {
    "att": ATT,
    "top-two": TopTwo,
    "uniform": Uniform,
    "iatt": IATT,
    "stop-aware": StopAware,
    "spreading": Spreading,
    "track-and-stop": TrackAndStop,
    "oracle": Oracle,
    "bayes": Bayes,
    "masked-random": MaskedRandom,
}
TRAINED_NAMES = "learned", "graph"
AGENT_NAMES = (*COMPILED_AGENTS, *TRAINED_NAMES)
PLAY_ANY_TASK = (*COMPILED_AGENTS, "learned")  # or say at once that they cannot
WEIGHT_TRACKERS = [name for name, agent in COMPILED_AGENTS.items() if agent.tracks_weights]
RIVALS = "bayes", "masked-random"  # what a learned policy must be shown beside
Wrapper = Callable[[Any], Any]
WrapperLike = Wrapper | str  # or the name of one of ours, or `module:object`
_MODEL_SUFFIXES = (".zip", ".safetensors", ".json")
_T = TypeVar("_T")


def label(name: str) -> str:
    """An agent's name as tables show it."""
    return "oracle (knows the answer)" if name == "oracle" else name


def is_model_path(name: str) -> bool:
    return name not in AGENT_NAMES and (name.endswith(_MODEL_SUFFIXES) or Path(name).is_dir())


def import_object(name: str, what: str = "agent") -> Any:
    module_name, _, attribute = name.rpartition(":")
    # A console script, unlike `python`, does not look in the working directory.
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    try:
        module = importlib.import_module(module_name)
    except (ImportError, TypeError, ValueError) as error:
        raise ValueError(f"cannot import the {what} {name!r}: {error}") from None
    if not hasattr(module, attribute):
        raise ValueError(f"cannot load the {what} {name!r}: {module_name} has no {attribute!r}")
    return getattr(module, attribute)


# These two import torch, and read a file, only once the policy is made.
def _equivariant(env: EnvLike, weights: Path | None = None) -> Policy:
    require("rl", "the learned agent for this setting")
    from .legacy.equivariant import Equivariant

    return Equivariant(env, weights)


def _sb3_model(env: EnvLike, path: Path) -> Policy:
    from .sb3.saved_models import load_model

    return load_model(path)


def _learned(problem: Problem | None) -> Callable[[EnvLike], Policy]:
    """Which network serves a problem. Each setting keeps the one with which it was released."""
    if problem is None or problem.budget or problem.stopping == "verify2":
        return Network
    if problem.rule.adopts or problem.rounds or problem.goal != "stable":
        return Corrected
    return Corrected if problem.is_constrained or problem.bounds is not None else _equivariant


def network_of(weights: str | os.PathLike[str]) -> type[Graph] | type[Network]:
    """The agent that plays a file of weights, unless `is_equivariant`."""
    return Graph if version_of(weights) == GRAPH_VERSION else Network


def _saved(path: Path) -> Callable[[EnvLike], Policy]:
    if not path.exists():
        raise ValueError(f"the model {path} does not exist")
    if path.is_dir():  # that `train` wrote
        weights = path / "model.safetensors"
        path = weights if weights.exists() else path / "model.zip"
    if path.suffix == ".json":
        return functools.partial(Corrected, weights=path)
    if path.suffix == ".safetensors" and not is_equivariant(path):
        return functools.partial(network_of(path), weights=path)
    require("rl", "a saved model")
    if path.suffix == ".safetensors":
        return functools.partial(_equivariant, weights=path)
    return functools.partial(_sb3_model, path=path)


def resolve(agent: AgentLike, problem: Problem | None = None) -> Any:
    """The policy, or the maker of one, that a name or a path means. Other agents stay as they are.

    Without a problem, this only refuses a name that could not be loaded.
    """
    if not isinstance(agent, str | os.PathLike):
        return agent
    name = os.fspath(agent)
    if name in COMPILED_AGENTS:
        return COMPILED_AGENTS[name]
    if name == "learned":
        return _learned(problem)
    if name == "graph":
        return Graph
    if is_model_path(name):
        return _saved(Path(name))
    if ":" in name:
        return import_object(name)
    raise ValueError(
        f"unknown agent {name!r}; choose from {', '.join(AGENT_NAMES)}, "
        "or give module:object or the path of a saved model"
    )


def is_compiled(agent: object) -> bool:
    """Whether this is an `Agent`, or its class, that leaves `predict` to its sampler."""
    agent = agent.func if isinstance(agent, functools.partial) else agent
    kind = agent if isinstance(agent, type) else type(agent)
    return (
        issubclass(kind, Agent) and kind.predict is Agent.predict and "predict" not in vars(agent)
    )


def is_sb3(policy: object) -> bool:
    return any(kind.__module__.startswith("stable_baselines3") for kind in type(policy).__mro__)


def fresh_copy(agent: _T) -> _T:
    """One that may play without changing the original, if it can be copied."""
    if is_sb3(agent):  # it keeps nothing between steps, and its buffers may be huge
        agent = copy.copy(agent)
        vars(agent).update(replay_buffer=None, rollout_buffer=None)
        return agent
    # `deepcopy` refuses a tensor that was computed with gradients, as a trained model holds.
    for copied in copy.deepcopy, lambda own: pickle.loads(cloudpickle.dumps(own)):
        with contextlib.suppress(Exception):
            return copied(agent)
    return agent


def load_policy(agent: AgentLike, env: EnvLike) -> Policy:
    """The object with `predict` that `agent` names or makes."""
    problem = problem_of(env)
    policy = resolve(agent, problem)
    if isinstance(policy, type) or (callable(policy) and not hasattr(policy, "predict")):
        has_no_arguments = isinstance(policy, type) and not inspect.signature(policy).parameters
        policy = policy() if has_no_arguments else policy(env)
    if not hasattr(policy, "predict"):
        raise ValueError(f"an agent needs a predict method, and {type(policy).__name__} has none")
    own: Any = getattr(policy, "problem", None)
    if isinstance(policy, Agent):
        if own.shape != problem.shape or own.two_sided != problem.two_sided:
            raise ValueError(
                f"the agent was made for shape {own.shape} with two_sided={own.two_sided}, "
                f"not {problem.shape} with two_sided={problem.two_sided}"
            )
        return policy.rebound(env)
    # With two players, a pair and a round's action look alike.
    if isinstance(own, Problem) and own.rounds != problem.rounds:
        raise ValueError(f"the agent was made for rounds={own.rounds}, not rounds={problem.rounds}")
    return policy


def make_policy(agent: AgentLike, env: EnvLike) -> Any:
    """A policy for the raw observations of `env`."""
    policy: Any = load_policy(agent, env)
    if is_sb3(policy):
        from .sb3.saved_models import adapt_model, as_saved

        is_file = isinstance(agent, str | os.PathLike) and is_model_path(os.fspath(agent))
        return (as_saved if is_file else adapt_model)(policy, problem_of(env))
    return policy


def _wrapper(given: WrapperLike) -> Wrapper:
    if isinstance(given, str) and ":" in given:
        given = import_object(given, "wrapper")
    elif isinstance(given, str):
        ours = [name for name in wrappers.__all__ if callable(getattr(wrappers, name))]
        given = getattr(wrappers, checks.choice("wrapper", given, ours))
    if not callable(given):
        raise ValueError(f"a wrapper is a class or function that takes an env, not {given!r}")
    return given


def load_wrappers(given: Sequence[WrapperLike], rounds: bool) -> list[Wrapper]:
    """If both `FlatAction` and `SeatBySeat` are given, the one that fits the steps is kept."""
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise ValueError(f"wrappers must be a list, not {given!r}")
    loaded = list(map(_wrapper, given))
    if wrappers.FlatAction in loaded and wrappers.SeatBySeat in loaded:
        loaded.remove(wrappers.FlatAction if rounds else wrappers.SeatBySeat)
    return loaded


def is_users_policy(agent: AgentLike) -> bool:
    """Neither built in nor compiled."""
    return not (isinstance(agent, str) and agent in AGENT_NAMES or is_compiled(resolve(agent)))


def _unless_its_stop_is_replaced(env: Any) -> Any:
    if env.unwrapped.episodes.states["budget"].any():
        raise ValueError("FixedBudget replaces the stop that all agents share; leave it out")
    return env


def wrappers_among_others(
    agent: AgentLike, given: Sequence[WrapperLike] | None
) -> list[WrapperLike] | None:
    """An agent's, where several are compared. Built-in and compiled ones play the bare env."""
    return [*given, _unless_its_stop_is_replaced] if given and is_users_policy(agent) else None


def check_wrappers(given: Sequence[WrapperLike] | None, agents: Iterable[AgentLike]) -> None:
    if given is not None and load_wrappers(given, False) and not any(map(is_users_policy, agents)):
        raise ValueError(
            "wrappers are for policies of your own, and all these agents are built in or compiled"
        )
