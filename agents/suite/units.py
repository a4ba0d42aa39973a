"""The suite's unit of work: one agent on a block of one task's episodes, on any machine."""

import contextlib
import dataclasses
import functools
import hashlib
import math
import threading
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

import matching_gym
from matching_gym.markets.sources import MarketSource
from matching_gym.problem import Problem
from matching_gym.suite import ALL_TASKS

from ..evaluating.comparison import TRIED_EPISODES, TRIED_STEPS, episode_floors
from ..evaluating.evaluation import evaluate
from ..evaluating.outcome import Evaluation
from ..evaluating.parallel_runs import seeded_globally
from ..loading import (
    AGENT_NAMES,
    WrapperLike,
    fresh_copy,
    import_object,
    is_compiled,
    is_model_path,
    resolve,
    wrappers_among_others,
)
from ..policies.agent import AgentLike

Measured = dict[str, list[Any]]  # a unit's results, by column

BLOCK = 100
# An agent is known by so many episodes over all the tasks, each up to so many steps and
# sweeps. Most agents begin alike, with a sweep that samples every pair once.
_REPLAYED_EPISODES, _REPLAYED_STEPS, _REPLAYED_SWEEPS = 48, 1000, 3
UNREPEATABLE = "unrepeatable"  # in place of their digest, if they differ each time
# A Dask worker's threads share the global generators, so users' agents take turns.
_GLOBAL_GENERATORS = threading.Lock()


@dataclasses.dataclass(frozen=True)
class Conditions:
    """Those under which all the agents of one call of the suite play."""

    stopping: str
    wrappers: Sequence[WrapperLike] | None = None
    max_episode_steps: int | None = None  # where it is below a task's own limit
    deterministic: bool = True

    def wrappers_of(self, agent: AgentLike) -> Sequence[WrapperLike] | None:
        return wrappers_among_others(agent, self.wrappers)


@dataclasses.dataclass(frozen=True)
class Unit:
    name: str  # the agent's or the method's, in the results
    run: int  # which of a method's training runs `agent` is
    agent: AgentLike
    fingerprint: str
    task: str
    episodes: range
    conditions: Conditions

    @property
    def is_compiled(self) -> bool:
        return is_compiled(resolve(self.agent, _problem(self.task, self.conditions.stopping)))


def _arguments(task: str) -> dict[str, Any]:
    return ALL_TASKS[task].env_arguments | {"rounds": ALL_TASKS[task].rounds}


@functools.cache
def _problem(task: str, stopping: str) -> Problem:
    return MarketSource(**_arguments(task), stopping=stopping).problem


def fingerprint(agent: AgentLike) -> str:
    """Changes with the release, and with a named agent's model or module. Workers must agree."""
    files: list[Path] = []
    if isinstance(agent, str) and is_model_path(agent):
        path = Path(agent)
        files = sorted(path.glob("model.*")) if path.is_dir() else [path]
    elif isinstance(agent, str) and agent not in AGENT_NAMES:
        import_object(agent)
        spec = find_spec(agent.rpartition(":")[0])
        files = [Path(spec.origin)] if spec and spec.has_location and spec.origin else []
    return "+".join([matching_gym.__version__, *(_digest(file.read_bytes()) for file in files)])


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


def _is_own_code(agent: AgentLike) -> bool:
    return not isinstance(agent, str) or not (agent in AGENT_NAMES or is_model_path(agent))


def try_out(
    name: str, agent: AgentLike, tasks: Sequence[str], conditions: Conditions
) -> list[Evaluation]:
    """The first steps of each task. An agent that fails on some is refused."""
    tried, faults = dict[str, Evaluation](), dict[str, Exception]()
    for task in tasks:
        limit = ALL_TASKS[task].budget or TRIED_STEPS
        try:
            tried[task] = _play(agent, task, range(TRIED_EPISODES), conditions, 1, limit)
        except Exception as fault:
            faults[task] = fault
    if not faults:
        return list(tried.values())
    task, first = next(iter(faults.items()))
    cause = first if isinstance(first, ValueError) else repr(first)
    others = f". It can play these, which you may name as the tasks: {' '.join(tried)}"
    raise ValueError(
        f"{name!r} cannot play {len(faults)} of the {len(tasks)} tasks, so nothing was run. "
        f"On {task}: {cause}{others if tried else ''}"
    ) from first


def identity(agent: AgentLike, tasks: Sequence[str], episodes: int, conditions: Conditions) -> str:
    """The fingerprint, and how the user's own agent or wrappers play each task's first episodes.

    Their source would not do, since it may read arguments, a closure or a file of weights.
    """
    if not (_is_own_code(agent) or conditions.wrappers_of(agent)):
        return fingerprint(agent)
    first = range(min(episodes, math.ceil(_REPLAYED_EPISODES / len(tasks))))

    def played() -> str:
        tables = []
        for task in tasks:
            limit = _REPLAYED_STEPS + _REPLAYED_SWEEPS * _problem(task, conditions.stopping).pairs
            result = _play(agent, task, first, conditions, 1, limit)
            tables += [result.stopping_times, result.matchings, result.counts]
        return _digest(b"".join(table.tobytes() for table in tables))

    if (once := played()) != played():
        once = f"{getattr(agent, '__qualname__', type(agent).__qualname__)}+{UNREPEATABLE}"
    return f"{fingerprint(agent)}+{once}"


@functools.lru_cache(maxsize=1024)
def _floors(task: str, episodes: range) -> list[float]:
    if reference := ALL_TASKS[task].reference:
        return [float(reference)] * len(episodes)
    source = MarketSource(**_arguments(task))
    return episode_floors(source, ALL_TASKS[task].seed, episodes)[0].tolist()


def _play(
    agent: AgentLike,
    task: str,
    episodes: range,
    conditions: Conditions,
    threads: int,
    limit: float = math.inf,
) -> Evaluation:
    """With the agent in a state that does not depend on what this process ran before."""
    own, stopping = ALL_TASKS[task], conditions.stopping
    with contextlib.ExitStack() as stack:
        if not is_compiled(resolve(agent, _problem(task, stopping))):
            stack.enter_context(_GLOBAL_GENERATORS)
            stack.enter_context(seeded_globally(own.seed, episodes))
        return evaluate(
            fresh_copy(resolve(agent)) if _is_own_code(agent) else agent,
            **_arguments(task),
            stopping=stopping,
            episodes=len(episodes),
            first_episode=episodes.start,
            seed=own.seed,
            max_episode_steps=int(
                min(own.step_limit, limit, conditions.max_episode_steps or limit)
            ),
            deterministic=conditions.deterministic,
            wrappers=conditions.wrappers_of(agent),
            workers=threads,
            progress=False,
        )


def run_unit(unit: Unit, threads: int = 1) -> tuple[Unit, Measured]:
    if isinstance(unit.agent, str) and (found := fingerprint(unit.agent)) != unit.fingerprint:
        raise ValueError(
            f"agent {unit.agent!r} is {found} on a worker but was {unit.fingerprint} at the start; "
            "every worker needs the same release and the same files"
        )
    result = _play(unit.agent, unit.task, unit.episodes, unit.conditions, threads)
    return unit, {
        "samples": result.stopping_times.tolist(),
        "correct": result.correct.tolist(),
        "truncated": result.truncated.tolist(),
        # JSON has no infinity, which a policy's own answer can leave.
        "instability": [x if x < math.inf else "inf" for x in result.instability.tolist()],
        "answer": np.where(result.own_answer, "policy", "env").tolist(),
        "env_instability": result.env_instability.tolist(),
        "floor": _floors(unit.task, unit.episodes),
        "counts": result.counts.ravel().tolist(),
    }
