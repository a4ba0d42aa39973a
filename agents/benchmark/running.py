"""Runs the suite, on local cores or on a Dask cluster."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout
from tqdm import tqdm

from matching_gym import checks
from matching_gym.suite import TASKS

from ..extras import require
from ..loading import check_agent_name, is_model_path
from .evaluation import is_compiled, worker_count
from .results import ResultFolder
from .units import Unit, run_unit

Finished = Iterator[tuple[Unit, dict[str, list[Any]]]]


def _run_in(directory: str, unit: Unit) -> tuple[Unit, dict[str, list[Any]]]:
    os.chdir(directory)  # joblib reuses processes that were started elsewhere
    return run_unit(unit)


def _locally(units: list[Unit], workers: int) -> Finished:
    """Compiled agents spread over threads. The others hold the GIL, so they get processes."""
    yield from (run_unit(unit, workers) for unit in units if is_compiled(unit.agent))
    if others := [unit for unit in units if not is_compiled(unit.agent)]:
        from joblib import Parallel, delayed

        # The last tasks are the largest, so they go first.
        pool = Parallel(workers, return_as="generator_unordered", batch_size=1)
        yield from pool(delayed(_run_in)(os.getcwd(), unit) for unit in reversed(others))


def _on_cluster(units: list[Unit], address: str) -> Finished:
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


def run_suite(
    agents: Sequence[str],
    folder: Path,
    tasks: Sequence[str] = tuple(TASKS),
    episodes: int = 200,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> None:
    """Run whatever `folder` still lacks."""
    for agent in agents:
        check_agent_name(agent)
    chosen = {checks.choice("task", task, TASKS) for task in tasks}
    checks.whole("episodes", episodes)
    cores = worker_count(workers)
    if scheduler:
        require("dask", "a scheduler")
    names = list(dict.fromkeys(map(_as_text, agents)))
    results = ResultFolder(folder, names, [task for task in TASKS if task in chosen], episodes)
    folder.mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(folder / ".lock").acquire(timeout=0)
    except Timeout:
        raise ValueError(f"another run is writing to {folder}") from None
    with lock:
        results.claim(overwrite)
        units, total = results.unfinished(), len(names) * len(chosen) * episodes
        done = total - sum(len(unit.episodes) for unit in units)
        finished = _on_cluster(units, scheduler) if scheduler else _locally(units, cores)
        with tqdm(total=total, initial=done, unit="episode", disable=not progress) as bar:
            for unit, measured in finished if units else ():
                results.add(unit, measured)
                bar.update(len(unit.episodes))
        results.finish()
