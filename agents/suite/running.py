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
from matching_gym.suite import TRACKS

from ..evaluating.evaluation import worker_count
from ..evaluating.parallel_runs import in_directory
from ..extras import require
from ..loading import AGENT_NAMES, WEIGHT_TRACKERS, fresh_copy, is_model_path, is_sb3, resolve
from ..policies.agent import AgentLike
from .results import ResultFolder, read_results
from .scoring import Scores, score_results
from .units import Measured, Unit, fingerprint, identity, run_unit

_MOST_EPISODES = 1_000_000  # of each task
_Agents = AgentLike | Sequence[AgentLike] | Mapping[str, AgentLike]
_Finished = Iterator[tuple[Unit, Measured]]


def _locally(units: list[Unit], workers: int) -> _Finished:
    """Compiled agents spread over threads. The others hold the GIL, so they get processes."""
    yield from (run_unit(unit, workers) for unit in units if unit.is_compiled)
    if others := [unit for unit in units if not unit.is_compiled]:
        from joblib import Parallel, delayed

        try:
            cloudpickle.dumps({unit.name: unit.agent for unit in others} if workers > 1 else None)
        except Exception:
            warnings.warn(
                "an agent cannot be pickled, so all run in this process", AgentWarning, stacklevel=3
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


def _named(agents: _Agents) -> dict[str, AgentLike]:
    """Each agent under the name that its results will have."""
    if not isinstance(agents, Mapping):
        listed: Sequence[Any] = agents if isinstance(agents, list | tuple) else [agents]
        agents = {}
        for agent in (os.fspath(a) if isinstance(a, os.PathLike) else a for a in listed):
            own_name = getattr(agent, "__name__", type(agent).__name__)
            name = agent if isinstance(agent, str) else own_name
            if name in agents and agents[name] is not agent and agents[name] != agent:
                raise ValueError("two agents have the same name; give a dict from names to agents")
            agents[name] = agent
    named: dict[str, AgentLike] = {}
    for name, agent in agents.items():
        if isinstance(agent, str):
            resolve(agent)
            if name != agent:
                raise ValueError(f"{agent!r} is already a name, so it cannot be called {name!r}")
            name = agent = _as_text(agent)
        elif name in AGENT_NAMES or as_text(name) != name:
            raise ValueError(f"an agent of your own cannot be called {name!r}")
        named[name] = fresh_copy(agent) if is_sb3(agent) else agent
    return named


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
) -> Scores:
    """Run the benchmark suite, and score it.

    Args:
        agents: Anything that `evaluate` takes, a list of those, or a dict of them by name.
        folder: Where the results are kept. A repeated call runs only what is still missing.
        tasks, episodes: Which tasks, by default all of the track's, and how many episodes of each.
        workers: Local cores; by default all.
        scheduler: The address of a Dask scheduler, to run there instead.
        overwrite: Replace the results of another run in `folder`.
        progress: Show a progress bar.
        stopping: `verify2`, `verify` or `mixture`. The draws are the same, so the scores compare.
        track: `standard`, `real`, `gapless` or `budget`. The second defaults to `verify`, the third
            to `verify2`, and the others to `mixture`.

    Example:
        >>> from matching_agents import run_suite
        >>> scores = run_suite("stop-aware", tasks=["serial-two"], episodes=20, stopping="verify2")
        >>> print(round(scores.agents[0]["score"], 1))
        2.0
    """
    names = _named(agents)
    offered = TRACKS[checks.choice("track", track, TRACKS)]
    wanted = offered if tasks is None else {checks.choice("task", task, offered) for task in tasks}
    chosen = [task for task in offered if task in wanted]
    stopping = offered.stopping if stopping is None else stopping
    if offered.has_rounds and (unfit := [name for name in names if name in WEIGHT_TRACKERS]):
        raise ValueError(f"{unfit[0]} plays neither goals nor rounds, so not the {track} track")
    checks.whole("episodes", episodes, most=_MOST_EPISODES)
    checks.choice("stopping rule for the suite", stopping, PROVEN_RULES)
    cores = worker_count(workers)
    if scheduler:
        require("dask", "a scheduler")
    identities = {
        name: fingerprint(agent) if folder is None else identity(agent, chosen, episodes, stopping)
        for name, agent in names.items()
    }
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory()) if folder is None else folder)
        results = ResultFolder(folder, names, chosen, episodes, stopping, track)
        folder.mkdir(parents=True, exist_ok=True)
        try:
            stack.enter_context(FileLock(folder / ".lock").acquire(timeout=0))
        except Timeout:
            raise ValueError(f"another run is writing to {folder}") from None
        results.claim(overwrite, identities)
        units, total = results.unfinished(), len(names) * len(chosen) * episodes
        done = total - sum(len(unit.episodes) for unit in units)
        finished = _on_cluster(units, scheduler) if scheduler else _locally(units, cores)
        with tqdm(total=total, initial=done, unit="episode", disable=not progress) as bar:
            for unit, measured in finished if units else ():
                results.add(unit, measured)
                bar.update(len(unit.episodes))
        results.finish()
        return score_results(read_results([folder]))
