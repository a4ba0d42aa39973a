"""A benchmark's folder of results. docs/reference/benchmark.md describes the format."""

import csv
import dataclasses
import itertools
import platform
import shutil
import warnings
from collections.abc import Iterator, Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

import numpy as np

import matching_gym
from matching_gym import storage
from matching_gym.core.state import Ints
from matching_gym.errors import AgentWarning, FormatError
from matching_gym.suite import ALL_TASKS, SUITE_VERSION, TRACKS, Track

from ..policies.agent import AgentLike
from .units import BLOCK, UNREPEATABLE, Conditions, Measured, Unit, fingerprint

if TYPE_CHECKING:
    import pandas as pd

RIVALS_FOLDER = "added-rivals"  # inside a folder: the results of agents that the command adds
_FORMAT_VERSION = 4
_VERSION_1 = {"stopping": "mixture", "track": "standard"}
_VERSION_3: dict[str, Any] = {
    "runs": {},
    "wrappers": [],
    "max_episode_steps": None,
    "deterministic": True,
}
_IMPLIED = _VERSION_1 | _VERSION_3  # the settings that those versions may leave out
_MEASURED = ("samples", "correct", "truncated", "floor")
_KEYS = ("format_version", "suite_version", "agent", "task", "seed", "episode")


def _measured(version: int) -> tuple[str, ...]:
    answers = ("answer", "env_instability", "run")
    return _MEASURED + ("instability",) * (version >= 3) + answers * (version >= 4)


def _read_settings(path: Path) -> dict[str, Any]:
    return _IMPLIED | storage.read_json(path, "benchmark", _FORMAT_VERSION)


def _name_of(wrapper: object) -> str:
    wrapper = getattr(wrapper, "func", wrapper)  # of a `functools.partial`
    return wrapper if isinstance(wrapper, str) else getattr(wrapper, "__name__", "unnamed")


def _release(settings: dict[str, Any]) -> str:
    return settings.get("versions", {}).get("matching-gym", "unknown")


def _check_agents(folder: Path, there: Mapping[str, str], here: Mapping[str, str]) -> None:
    for name in {**here, **there}:
        if there.get(name) != here.get(name):
            fault = "has changed, or plays otherwise" if name in there else "is not in it"
            raise ValueError(
                f"{folder} holds a run with other settings (agents: {name!r} "
                f"{fault if name in here else 'is missing here'}); "
                "choose another folder, or overwrite this one"
            )
        if UNREPEATABLE in here[name]:
            warnings.warn(
                f"{name!r} plays the same episode differently each time, so it is taken on trust "
                f"to be the agent whose results are in {folder}; seed its random numbers",
                AgentWarning,
                stacklevel=4,
            )


@dataclasses.dataclass
class ResultFolder:
    """Collects finished units as parts, then joins them in a fixed order."""

    path: Path
    methods: Mapping[str, Sequence[AgentLike]]  # the runs of each
    tasks: list[str]
    episodes: int
    conditions: Conditions
    track: str
    has_own_answers: bool

    def __post_init__(self) -> None:
        self._parts, self._episodes_file = self.path / "parts", self.path / "episodes.csv"
        self._names, own = sorted(self.methods), self.conditions
        self._fingerprints = {n: list(map(fingerprint, self.methods[n])) for n in self._names}
        self._kind = {"stopping": own.stopping, "track": self.track}
        self._options = {
            "runs": {name: len(runs) for name, runs in self.methods.items() if len(runs) > 1},
            "wrappers": list(map(_name_of, own.wrappers or ())),
            "max_episode_steps": own.max_episode_steps,
            "deterministic": own.deterministic,
        }
        # What needs nothing of a later version stays readable by earlier releases.
        needs_3 = TRACKS[self.track].measure not in _MEASURED
        needs_4 = self.has_own_answers or self._options != _VERSION_3
        self._version = 4 if needs_4 else 3 if needs_3 else 1 if self._kind == _VERSION_1 else 2

    def claim(self, overwrite: bool, identities: Mapping[str, str]) -> None:
        marker, settings = self.path / "settings.json", self._settings(identities)
        stored = _read_settings(marker) if marker.exists() else None
        if stored and overwrite:
            # Only a folder of results is ever emptied, and only of its own files.
            for inner in self._parts, self.path / RIVALS_FOLDER:
                shutil.rmtree(inner, ignore_errors=True)
            for file in self._episodes_file, self.path / "counts.json":
                file.unlink(missing_ok=True)
            storage.write_json(marker, settings)
        elif stored and _release(stored) != matching_gym.__version__:
            raise ValueError(
                f"{self.path} holds results of release {_release(stored)}, and this is "
                f"{matching_gym.__version__}. The report command still reads them; to run "
                "again, choose another folder or overwrite this one"
            )
        free = "versions", "version", "agents"
        storage.claim_folder(marker, settings, "benchmark", _FORMAT_VERSION, free, _IMPLIED)
        if stored and not overwrite:
            _check_agents(self.path, stored["agents"], identities)

    def _settings(self, identities: Mapping[str, str]) -> dict[str, Any]:
        libraries = {name: version(name) for name in ("gymnasium", "numba", "numpy")}
        return storage.stamp("benchmark", self._version) | {
            **self._kind,
            **self._options,
            "suite_version": SUITE_VERSION,
            "episodes": self.episodes,
            "agents": identities,
            "task_names": self.tasks,
            "tasks": {name: dataclasses.asdict(ALL_TASKS[name]) for name in self.tasks},
            "versions": libraries
            | {"matching-gym": matching_gym.__version__, "python": platform.python_version()},
        }

    def _units(self) -> Iterator[Unit]:
        starts = range(0, self.episodes, BLOCK)
        for name, marks in self._fingerprints.items():
            for run, task, start in itertools.product(range(len(marks)), self.tasks, starts):
                block = range(start, min(start + BLOCK, self.episodes))
                agent = self.methods[name][run]
                yield Unit(name, run, agent, marks[run], task, block, self.conditions)

    def _part(self, unit: Unit) -> Path:
        agent = self._names.index(unit.name)
        return self._parts / f"{agent}-{unit.run}-{unit.task}-{unit.episodes.start}.json"

    def unfinished(self) -> list[Unit]:
        if self._episodes_file.exists():
            return []
        return [unit for unit in self._units() if not self._part(unit).exists()]

    def add(self, unit: Unit, measured: Measured) -> None:
        self._parts.mkdir(exist_ok=True)
        storage.write_json(self._part(unit), storage.stamp("part", 1) | measured)

    def _join_parts(self, episodes_file: TextIO) -> None:
        counts: dict[str, dict[str, list[int]]] = {name: {} for name in self._names}
        measured = _measured(self._version)
        rule = {"rule": self.conditions.stopping} if self._version > 1 else {}
        writer = csv.writer(episodes_file, lineterminator="\n")
        writer.writerow((*_KEYS, *measured, *rule))
        for unit in self._units():
            part = storage.read_json(self._part(unit), "part", _FORMAT_VERSION)
            part["run"] = [unit.run] * len(unit.episodes)
            head = self._version, SUITE_VERSION, unit.name, unit.task, ALL_TASKS[unit.task].seed
            rows = zip(unit.episodes, *(part[key] for key in measured), strict=True)
            writer.writerows((*head, *row, *rule.values()) for row in rows)
            so_far = counts[unit.name].get(unit.task, 0)
            counts[unit.name][unit.task] = np.add(so_far, part["counts"]).tolist()
        document = storage.stamp("counts", 1) | {"counts": counts}
        storage.write_json(self.path / "counts.json", document)

    def finish(self) -> None:
        """Write the final files. `episodes.csv` appears last, and marks the run as complete."""
        if not self._episodes_file.exists():
            with storage.replacing(self._episodes_file) as scratch:
                with scratch.open("w", newline="", encoding="utf-8") as file:
                    self._join_parts(file)
        shutil.rmtree(self._parts, ignore_errors=True)
        for leftover in self.path.glob(".*.partial.*"):
            leftover.unlink()


@dataclasses.dataclass(frozen=True)
class Results:
    """Finished runs: their settings, a row for each episode, and counts by agent and task.

    The settings' `bounds` has the `max_episode_steps` of each agent that was run with one.
    """

    settings: dict[str, Any]
    episodes: "pd.DataFrame"
    counts: dict[str, dict[str, Ints]]

    @property
    def track(self) -> Track:
        return TRACKS[self.settings["track"]]

    def of(self, agent: str, task: str) -> "pd.DataFrame":
        return self.episodes[(self.episodes["agent"] == agent) & (self.episodes["task"] == task)]


def _read_episodes(folder: Path, settings: dict[str, Any]) -> "pd.DataFrame":
    import pandas as pd

    path = folder / "episodes.csv"
    if not path.exists():
        raise ValueError(f"the run in {folder} is unfinished; repeat its command to resume it")
    with storage.naming(path):
        types = {"agent": "category", "task": "category", "samples": int, "floor": float}
        types |= {"instability": float, "env_instability": float, "run": int}
        types |= {"correct": bool, "truncated": bool}
        columns = _KEYS + _measured(settings["version"])
        frame = pd.read_csv(path, usecols=columns, dtype=types, keep_default_na=False)
        if "run" not in frame:
            frame = frame.assign(run=0, answer="env", env_instability=frame.get("instability"))
        groups = frame.groupby(["agent", "run", "task"], observed=True)
        runs = [(a, n) for a in settings["agents"] for n in range(settings["runs"].get(a, 1))]
        expected = {
            (*run, task): settings["episodes"] for run in runs for task in settings["tasks"]
        }
        if groups["episode"].nunique().to_dict() != expected or len(frame) != sum(
            expected.values()
        ):
            raise FormatError("its episodes are not those that settings.json lists")
    return frame


def read_results(folders: Sequence[Path], spare: Sequence[Path] = ()) -> Results:
    """Join runs of different agents on the same tasks and episodes.

    Of the `spare` folders, only the agents that no earlier folder has are taken.
    """
    import pandas as pd

    frames: list[pd.DataFrame] = []
    counts, first = dict[str, dict[str, Ints]](), dict[str, Any]()
    for folder in [*folders, *spare]:
        if not (folder / "settings.json").is_file():
            raise FormatError(f"{folder} is not a folder of results: it has no settings.json")
        settings = _read_settings(folder / "settings.json")
        if settings["track"] not in TRACKS:
            raise FormatError(f"{folder} holds an unknown track; upgrade matching-gym")
        first = first or settings | {"agents": {}, "bounds": {}}
        for name in "suite_version", "track", "stopping", "episodes", "tasks":
            if settings[name] != first[name]:
                raise ValueError(f"{folder} and {folders[0]} differ in {name}, so they do not mix")
        if _release(settings) not in _release(first):
            first["versions"]["matching-gym"] += f" and {_release(settings)}"
        frame = _read_episodes(folder, settings)
        compared = [*_MEASURED, TRACKS[settings["track"]].measure]
        for agent, mark in settings["agents"].items():
            bound = settings["max_episode_steps"]
            seen = [own[own["agent"] == agent][compared].values for own in (*frames, frame)]
            if agent not in counts:
                first["agents"][agent] = mark
                first["bounds"] |= {agent: bound} if bound else {}
            elif folder not in spare and not np.array_equal(np.concatenate(seen[:-1]), seen[-1]):
                other = "version of" if bound == first["bounds"].get(agent) else "bound on"
                raise ValueError(f"{folder} holds another {other} {agent!r}, so they do not mix")
        frames.append(frame[~frame["agent"].isin(list(counts))])
        stored = storage.read_json(folder / "counts.json", "counts", _FORMAT_VERSION)["counts"]
        counts = {a: {t: np.array(c) for t, c in own.items()} for a, own in stored.items()} | counts
    return Results(first, pd.concat(frames, ignore_index=True), counts)
