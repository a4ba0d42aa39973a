"""The suite's unit of work: one agent on a block of one task's episodes, on any machine."""

import contextlib
import copy
import dataclasses
import functools
import hashlib
import inspect
import threading
import uuid
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import matching_gym
from matching_gym.markets.sources import MarketSource
from matching_gym.suite import ALL_TASKS

from ..evaluating.evaluation import evaluate
from ..evaluating.floors import episode_floors
from ..evaluating.parallel_runs import seed_global_generators
from ..loading import AGENT_NAMES, import_object, is_compiled, is_model_path, resolve

BLOCK = 100
# A Dask worker's threads share the global generators, so users' agents take turns.
_GLOBAL_GENERATORS = threading.Lock()


@dataclasses.dataclass(frozen=True)
class Unit:
    agent: str
    fingerprint: str
    task: str
    episodes: range
    stopping: str
    policy: Any = None  # an agent that was given as an object, which `agent` then only names

    @property
    def is_compiled(self) -> bool:
        agent = self.agent if self.policy is None else self.policy
        return is_compiled(resolve(agent, _source(self.task, self.stopping).problem))


def _arguments(task: str) -> dict[str, Any]:
    return ALL_TASKS[task].env_arguments | {"rounds": ALL_TASKS[task].rounds}


@functools.cache
def _source(task: str, stopping: str) -> MarketSource:
    return MarketSource(**_arguments(task), stopping=stopping)


def _object_digest(agent: Any) -> str:
    """Of the source of a function or class, and of an instance's state, as far as they show."""
    import joblib

    is_code = inspect.isclass(agent) or inspect.isfunction(agent)
    parts = [getattr(agent if is_code else type(agent), "__qualname__", "")]
    with contextlib.suppress(OSError, TypeError):
        parts.append(inspect.getsource(agent if is_code else type(agent)))
    try:
        parts.append("" if is_code else str(joblib.hash(getattr(agent, "__dict__", None))))
    except Exception:  # its state is unknown, so it must never pass for that of an earlier run
        parts.append(uuid.uuid4().hex)
    return hashlib.sha256("".join(parts).encode()).hexdigest()[:16]


def fingerprint(agent: Any) -> str:
    """Changes when the agent does: with the release, a model's file or a module's source."""
    if not isinstance(agent, str):
        return f"{matching_gym.__version__}+{_object_digest(agent)}"
    files: list[Path] = []
    if is_model_path(agent):
        path = Path(agent)
        files = sorted(path.glob("model.*")) if path.is_dir() else [path]
    elif agent not in AGENT_NAMES:
        import_object(agent)
        spec = find_spec(agent.rpartition(":")[0])
        files = [Path(spec.origin)] if spec and spec.has_location and spec.origin else []
    digests = [hashlib.sha256(file.read_bytes()).hexdigest()[:16] for file in files]
    return "+".join([matching_gym.__version__, *digests])


@functools.lru_cache(maxsize=1024)
def _floors(task: str, episodes: range) -> list[float]:
    if reference := ALL_TASKS[task].reference:
        return [float(reference)] * len(episodes)
    source = MarketSource(**_arguments(task))
    return episode_floors(source, ALL_TASKS[task].seed, episodes)[0].tolist()


def _fresh_agent(unit: Unit, seed: int) -> Any:
    """The agent in a state that does not depend on what this process ran before."""
    if unit.policy is None and (unit.agent in AGENT_NAMES or is_model_path(unit.agent)):
        return unit.agent
    agent = import_object(unit.agent) if unit.policy is None else unit.policy
    with contextlib.suppress(TypeError):
        agent = copy.deepcopy(agent)
    if not unit.is_compiled:
        seed_global_generators(seed)
    return agent


def run_unit(unit: Unit, threads: int = 1) -> tuple[Unit, dict[str, list[Any]]]:
    with contextlib.nullcontext() if unit.is_compiled else _GLOBAL_GENERATORS:
        return unit, _measure(unit, threads)


def _measure(unit: Unit, threads: int) -> dict[str, list[Any]]:
    if unit.policy is None and (found := fingerprint(unit.agent)) != unit.fingerprint:
        raise ValueError(
            f"agent {unit.agent!r} is {found} on a worker but was {unit.fingerprint} at the start; "
            "every worker needs the same release and the same files"
        )
    task = ALL_TASKS[unit.task]
    result = evaluate(
        _fresh_agent(unit, (task.seed * 1_000_003 + unit.episodes.start) % 2**32),
        **_arguments(unit.task),
        stopping=unit.stopping,
        episodes=len(unit.episodes),
        first_episode=unit.episodes.start,
        seed=task.seed,
        max_episode_steps=task.step_limit,
        workers=threads,
        progress=False,
    )
    return {
        "samples": result.stopping_times.tolist(),
        "correct": result.correct.tolist(),
        "truncated": result.truncated.tolist(),
        "instability": result.instability.tolist(),
        "floor": _floors(unit.task, unit.episodes),
        "counts": result.counts.ravel().tolist(),
    }
