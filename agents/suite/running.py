"""Runs the suite, on local cores or on a Dask cluster."""

import contextlib
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import cloudpickle
from filelock import FileLock, Timeout
from tqdm import tqdm

from matching_gym import checks
from matching_gym.core.stopping import PROVEN_RULES
from matching_gym.errors import AgentWarning
from matching_gym.files.writing import as_text
from matching_gym.suite import ALL_TASKS, TRACKS

from ..evaluating.evaluation import worker_count
from ..evaluating.parallel_runs import in_directory
from ..extras import require
from ..loading import (
    AGENT_NAMES,
    PLAY_ANY_TASK,
    WEIGHT_TRACKERS,
    WrapperLike,
    check_wrappers,
    fresh_copy,
    is_model_path,
    is_sb3,
    resolve,
)
from ..policies.agent import AgentLike
from .results import ResultFolder, read_results
from .scoring import Scores, score_results
from .units import Conditions, Measured, Unit, fingerprint, identity, run_unit, try_out

_MOST_EPISODES = 1_000_000  # of each task
_Runs = AgentLike | Sequence[AgentLike]
_Agents = _Runs | Mapping[str, _Runs]
_Finished = Iterator[tuple[Unit, Measured]]


def _locally(units: list[Unit], workers: int) -> _Finished:
    """Compiled agents spread over threads. The others hold the GIL, so they get processes."""
    yield from (run_unit(unit, workers) for unit in units if unit.is_compiled)
    if others := [unit for unit in units if not unit.is_compiled]:
        from joblib import Parallel, delayed

        try:
            cloudpickle.dumps(others if workers > 1 else None)
        except Exception:
            warnings.warn(
                "an agent or a wrapper cannot be pickled, so all run in this process",
                AgentWarning,
                stacklevel=3,
            )
            workers = 1
        # The last tasks are the largest, so they go first.
        pool = Parallel(workers, return_as="generator_unordered", batch_size=1)
        yield from pool(delayed(in_directory)(os.getcwd(), run_unit, u) for u in reversed(others))


def _on_cluster(units: list[Unit], address: str) -> _Finished:
    from distributed import Client, as_completed

    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        # Dask reruns the units of a worker that dies.
        for future in as_completed(client.map(run_unit, units, pure=False), loop=client.loop):
            yield future.result()
            future.release()


def _as_text(agent: str) -> str:
    """A relative path starts with "./", so no spreadsheet takes it for a formula or a number."""
    if is_model_path(agent) and not os.path.isabs(agent):
        return f"./{Path(agent).as_posix()}"
    if agent[:1] in "=+-@":
        raise ValueError(f"{agent!r} is not a module's name")
    return agent


def _ready(agent: AgentLike) -> AgentLike:
    if isinstance(agent, str | os.PathLike):
        resolve(agent)
        return _as_text(os.fspath(agent))
    return fresh_copy(agent) if is_sb3(agent) else agent


def _listed(agents: _Runs) -> Sequence[Any]:
    return agents if isinstance(agents, list | tuple) else [agents]


def _by_name(agents: _Runs) -> dict[str, AgentLike]:
    named: dict[str, AgentLike] = {}
    for agent in (os.fspath(a) if isinstance(a, os.PathLike) else a for a in _listed(agents)):
        name = agent if isinstance(agent, str) else getattr(agent, "__name__", type(agent).__name__)
        if name in named and named[name] is not agent and named[name] != agent:
            raise ValueError("two agents have the same name; give a dict from names to agents")
        named[name] = agent
    return named


def _methods(agents: _Agents) -> dict[str, list[AgentLike]]:
    """The runs of each agent or method, under the name that its results will have."""
    methods: dict[str, list[AgentLike]] = {}
    for name, given in (agents if isinstance(agents, Mapping) else _by_name(agents)).items():
        runs = list(map(_ready, _listed(given)))
        if isinstance(given, str) and given == name:
            name = str(runs[0])
        elif isinstance(given, str) and given in AGENT_NAMES or "oracle" in runs:
            built_in = given if isinstance(given, str) else "oracle"
            raise ValueError(f"{built_in!r} is already a name, so it cannot be called {name!r}")
        elif not (isinstance(name, str) and name) or name in AGENT_NAMES or as_text(name) != name:
            raise ValueError(f"an agent of your own cannot be called {name!r}")
        if not runs:
            raise ValueError(f"the method {name!r} has no runs")
        distinct = {
            own if isinstance(own, str | os.PathLike) else id(own) for own in _listed(given)
        }
        if len(distinct) < len(runs):
            raise ValueError(f"the method {name!r} has the same run twice")
        methods[name] = runs
    if not methods:
        raise ValueError("there are no agents to run")
    return methods


def _checked_bound(bound: int | None, tasks: Sequence[str]) -> int | None:
    if bound is None or bound == -1:
        return None
    bound = checks.whole("max_episode_steps", bound)
    for task in (ALL_TASKS[name] for name in tasks):
        if task.budget and task.budget > bound:
            raise ValueError(
                f"max_episode_steps is {bound}, below the budget of {task.budget} of {task.name}"
            )
    return bound


def run_suite(
    agents: _Agents,
    folder: str | os.PathLike[str] | None = None,
    tasks: Sequence[str] | None = None,
    episodes: int = 200,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: bool = False,
    *,
    stopping: str | None = None,
    track: str = "standard",
    wrappers: Sequence[WrapperLike] | None = None,
    max_episode_steps: int | None = None,
    deterministic: bool = True,
) -> Scores:
    """Run the benchmark suite, and score it.

    Args:
        agents: Anything that `evaluate` takes, a list of those, or a dict of them by name. In a
            dict, a list is the training runs of one method, which get one score together.
        folder: Where the results are kept. A repeated call runs only what is still missing.
        tasks, episodes: Which tasks, by default all of the track's, and how many episodes of each.
        workers: Local cores; by default all.
        scheduler: The address of a Dask scheduler, to run there instead.
        overwrite: Replace the results of another run in `folder`.
        progress: Show a progress bar.
        stopping: `verify2`, `verify` or `mixture`. The draws are the same, so the scores compare.
        track: `standard`, `real`, `gapless`, `budget` or `structured`. The second defaults to
            `verify`, the third to `verify2`, and the others to `mixture`.
        wrappers, deterministic: As for `evaluate`. Built-in and compiled agents get no wrappers.
        max_episode_steps: Cut every episode off after so many steps, to bound the time. One that
            is cut off costs as much as if it had run to its task's own limit.

    Example:
        >>> from matching_agents import run_suite
        >>> scores = run_suite("stop-aware", tasks=["serial-two"], episodes=20, stopping="verify2")
        >>> print(round(scores.agents[0]["score"], 1))
        2.0
    """
    methods = _methods(agents)
    every = [run for runs in methods.values() for run in runs]
    offered = TRACKS[checks.choice("track", track, TRACKS)]
    wanted = offered if tasks is None else {checks.choice("task", task, offered) for task in tasks}
    chosen = [task for task in offered if task in wanted]
    stopping = offered.stopping if stopping is None else stopping
    if offered.has_rounds and (unfit := [run for run in every if run in WEIGHT_TRACKERS]):
        raise ValueError(f"{unfit[0]} plays neither goals nor rounds, so not the {track} track")
    checks.whole("episodes", episodes, most=_MOST_EPISODES)
    checks.choice("stopping rule for the suite", stopping, PROVEN_RULES)
    cores = worker_count(workers)
    if scheduler:
        require("dask", "a scheduler")
    check_wrappers(wrappers, every)
    bound = _checked_bound(max_episode_steps, chosen)
    conditions = Conditions(stopping, wrappers, bound, checks.flag("deterministic", deterministic))
    built_in = (resolve(run) for run in every if run in AGENT_NAMES)
    has_own_answers = offered.measure == "instability" and any(
        hasattr(agent, "recommend") for agent in built_in
    )
    for name, runs in methods.items():
        for run in (run for run in runs if run not in PLAY_ANY_TASK):
            tried = try_out(name, run, chosen, conditions)
            has_own_answers |= any(result.own_answer.any() for result in tried)

    def known_by(run: AgentLike) -> str:
        return fingerprint(run) if folder is None else identity(run, chosen, episodes, conditions)

    identities = {name: " ".join(map(known_by, runs)) for name, runs in methods.items()}
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory()) if folder is None else folder)
        results = ResultFolder(
            folder, methods, chosen, episodes, conditions, track, has_own_answers
        )
        folder.mkdir(parents=True, exist_ok=True)
        try:
            stack.enter_context(FileLock(folder / ".lock").acquire(timeout=0))
        except Timeout:
            raise ValueError(f"another run is writing to {folder}") from None
        results.claim(overwrite, identities)
        units, total = results.unfinished(), len(every) * len(chosen) * episodes
        done = total - sum(len(unit.episodes) for unit in units)
        finished = _on_cluster(units, scheduler) if scheduler else _locally(units, cores)
        with tqdm(total=total, initial=done, unit="episode", disable=not progress) as bar:
            for unit, measured in finished if units else ():
                results.add(unit, measured)
                bar.update(len(unit.episodes))
        results.finish()
        return score_results(read_results([folder]))
