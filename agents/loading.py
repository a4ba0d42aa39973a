"""The table of agents' names, and the policy that a user's name, path or object stands for."""

import contextlib
import copy
import functools
import importlib
import os
import pickle
import sys
from pathlib import Path
from typing import Any

import cloudpickle

from matching_gym.problem import Problem, problem_of

from .extras import require
from .legacy.corrected import Corrected, Spreading, takes_corrections
from .policies.agent import Agent
from .policies.att import ATT, IATT
from .policies.network import Network
from .policies.oracle import Oracle
from .policies.stop_aware import StopAware
from .policies.top_two import TopTwo
from .policies.track_and_stop import TrackAndStop
from .policies.uniform import Uniform
from .policies.weights import is_equivariant

COMPILED_AGENTS: dict[str, type[Agent]] = {
    "att": ATT,
    "top-two": TopTwo,
    "uniform": Uniform,
    "iatt": IATT,
    "stop-aware": StopAware,
    "spreading": Spreading,
    "track-and-stop": TrackAndStop,
    "oracle": Oracle,
}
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


def _with_torch(path: Path | None, env: Any) -> Any:
    """Torch is imported, and a file is read, only once the policy is made."""
    require("rl", "a saved model" if path else "the learned agent for this setting")
    from .legacy.equivariant import Learned
    from .sb3.saved_models import load_model

    return _made(load_model(path) if path else Learned, env)


def _learned(problem: Problem | None) -> Any:
    """The earlier stops keep the policies with which they were released."""
    if problem is None or problem.budget or problem.stopping == "verify2":
        return Network
    return Corrected if takes_corrections(problem) else functools.partial(_with_torch, None)


def _saved(path: Path) -> Any:
    if not path.exists():
        raise ValueError(f"the model {path} does not exist")
    if path.is_dir():  # that `train` wrote
        weights = path / "model.safetensors"
        path = weights if weights.exists() else path / "model.zip"
    if path.suffix == ".json":
        return functools.partial(Corrected, weights=path)
    if path.suffix == ".safetensors" and not is_equivariant(path):
        return functools.partial(Network, weights=path)
    require("rl", "a saved model")
    return functools.partial(_with_torch, path)


def resolve(agent: Any, problem: Problem | None = None) -> Any:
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
    if is_model_path(name):
        return _saved(Path(name))
    if ":" in name:
        return import_object(name)
    raise ValueError(
        f"unknown agent {name!r}; choose from {', '.join(AGENT_NAMES)}, "
        "or give module:object or the path of a saved model"
    )


def is_compiled(agent: Any) -> bool:
    """Whether this is an `Agent`, or its class, that leaves `predict` to its sampler."""
    agent = agent.func if isinstance(agent, functools.partial) else agent
    kind = agent if isinstance(agent, type) else type(agent)
    return (
        issubclass(kind, Agent) and kind.predict is Agent.predict and "predict" not in vars(agent)
    )


def is_sb3(policy: Any) -> bool:
    return any(kind.__module__.startswith("stable_baselines3") for kind in type(policy).__mro__)


def fresh_copy(agent: Any) -> Any:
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


def _made(agent: Any, env: Any) -> Any:
    is_maker = isinstance(agent, type) or (callable(agent) and not hasattr(agent, "predict"))
    return agent(env) if is_maker else agent


def load_policy(agent: Any, env: Any) -> Any:
    """The object with `predict` that `agent` names or makes."""
    problem = problem_of(env)
    agent = _made(resolve(agent, problem), env)
    if not hasattr(agent, "predict"):
        raise ValueError(f"an agent needs a predict method, and {type(agent).__name__} has none")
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
        from .sb3.saved_models import adapt_model, as_trained, is_as_train_left_it

        is_file = isinstance(agent, str | os.PathLike) and is_model_path(os.fspath(agent))
        adapt = as_trained if is_file and is_as_train_left_it(policy) else adapt_model
        return adapt(policy, problem_of(env))
    return policy
