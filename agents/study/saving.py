"""A study's file: its format, and its safe writing."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock

from matching_gym import Problem, storage
from matching_gym.core import kernels
from matching_gym.core.state import Floats
from matching_gym.core.stopping.fresh import DROPPED, EXPLORING, TESTING
from matching_gym.envs.spaces import reward_range
from matching_gym.markets.enumeration import tied_rows
from matching_gym.markets.stability import check_matching
from matching_gym.problem.building import States

from .pending import NONE_IN_FLIGHT
from .record import EMPTY_RECORD, NEVER_FRESH

# An experiment's compiled state as JSON. docs/reference/studies.md describes the format.


FORMAT_VERSION = 5
_SIDES = ("player", "arm")
_BESIDE_THE_TOTALS = "format", "settings", "logs", "sheets", "trials", "own_agent", "tracking"


def remembered(state: States) -> list[str]:
    """The fields that the rule and the family cannot derive from the counts and sums."""
    names = (name for part in state.layout.__mro__ for name in vars(part).get("saved", ()))
    return [name for name in names if state[name].size]


def upgraded(document: dict[str, Any]) -> dict[str, Any]:
    """In today's layout, but with its own version. Its totals become the record's `start`."""
    if document["version"] >= 4:
        return document | {"record": {"ids": {}} | document["record"]}
    rule = dict(document.get("rule", {}))
    if "tests" in rule:  # version 2 kept the phase in two flags, and two things in these bits
        rule["phase"] = (
            TESTING if rule["is_live"] else DROPPED if rule["may_recover"] else EXPLORING
        )
        rule["settled"], rule["tested_sides"] = np.array(np.divmod(rule["tests"], 4)).tolist()
    flight = document.get("trials", NONE_IN_FLIGHT)
    # These versions noted the adoptions before a trial was asked for, in place of the clock.
    clocks = {rule.get("adoptions", 0): 0}
    start = {key: value for key, value in document.items() if key not in _BESIDE_THE_TOTALS}
    start |= {"rule": rule, "clock": 0, "adopted_at": 0}
    return (
        {"logs": []}
        | document
        | start
        | {
            "study": None,
            "trials": {
                "issued": flight["issued"],
                "pending": [
                    [pair, n, clocks.get(r, NEVER_FRESH)] for pair, n, r in flight["pending"]
                ],
                "cancelled": [
                    [pair, 0, clocks.get(r, NEVER_FRESH)] for pair, r in flight["cancelled"]
                ],
            },
            "record": EMPTY_RECORD
            | {"start": start, "earlier": flight["issued"], "sheets": document.get("sheets", [])},
        }
    )


def overlooked_ties(problem: Problem, state: States, document: dict[str, Any]) -> bool:
    """Before version 3, a goal's plan took tied ranks for strict ones."""
    if document["version"] >= 3 or problem.goal == "stable" or problem.two_sided:
        return False
    ranks = state["scores"][0, problem.pairs :].reshape(problem.shape)
    return tied_rows(ranks.T, problem.allowed.T) > 0


def dump_state(state: States) -> dict[str, Any]:
    document = {"counts": state["counts"][0].tolist()}
    for field in "sums", "scores", "residues":
        halves = np.nan_to_num(state[field][0], neginf=0).reshape(2, -1).tolist()
        document |= {f"{side}_{field}": half for side, half in zip(_SIDES, halves, strict=True)}
    if remembered(state):
        document["rule"] = {
            name: np.nan_to_num(state[name][0], neginf=0).tolist() for name in remembered(state)
        }
    return document


def _streams(problem: Problem, document: dict[str, Any], field: str) -> Floats:
    tables = np.array([document[f"{side}_{field}"] for side in _SIDES], np.float64)
    if tables.shape != (2, problem.pairs) or not np.isfinite(tables).all():
        raise ValueError(f"the {field} need one finite number for each pair")
    return tables


def restore_state(problem: Problem, state: States, document: dict[str, Any]) -> None:
    counts, sums = np.array(document["counts"], np.float64), _streams(problem, document, "sums")
    if (
        counts.shape != (problem.pairs,)
        or not (counts >= 0).all()
        or (counts % 1).any()
        or sums[:, counts == 0].any()
    ):
        raise ValueError("the counts must be whole, at least 0, and above 0 where there are sums")
    means = plain = sums / np.maximum(counts, 1)
    learning, (low, high) = 1 + problem.two_sided, reward_range(problem)
    if document["version"] > 1:
        means = _streams(problem, document, "scores")
        state["residues"][0] = _streams(problem, document, "residues").ravel()
    slack = 1e-6 * (high - low) * bool(problem.bounds)  # rounding may overstep a bound
    for table in means, plain:
        if not ((table >= low - slack) & (table <= high + slack))[:learning, counts > 0].all():
            raise ValueError(f"the sums give means outside [{low:g}, {high:g}]")
    state["counts"][0], state["sums"][0] = counts, sums.ravel()
    scores = np.where(counts > 0, means, -np.inf)[:learning].ravel()
    state["scores"][0, : len(scores)] = scores
    for name in remembered(state):
        if (
            np.shape(values := document["rule"][name]) != state[name].shape[1:]
            or not np.isfinite(values).all()
        ):
            raise ValueError(f"the rule's {name} must be {state[name][0].size} finite numbers")
        state[name][0] = values
    if state.layout.remembers:
        state["trial_arm_of"][0] = check_matching(state["arm_of"][0], problem.seating)
        state["arm_of"][0] = -1
        if state.layout.adopts and state["adoptions"][0]:
            check_matching(state["candidate"][0], problem.seating)
    if state.layout.has_goal and np.abs(state["duties"]).max() > problem.pairs:
        raise ValueError("the rule's duties name pairs that the market does not have")
    kernels.rebuild_one(state, bool(state.layout.remembers))


# Keeps two writers of one file from losing each other's samples.


class ChangedFile(ValueError):
    """Someone else saved since this copy was loaded."""


@contextlib.contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Locks the folder itself where that works, which leaves no file behind."""
    with contextlib.ExitStack() as stack:
        try:
            import fcntl

            folder = os.open(path.parent, os.O_RDONLY)
            stack.callback(os.close, folder)
            fcntl.flock(folder, fcntl.LOCK_EX)
        except (ImportError, OSError):
            if path.parent.is_dir():
                stack.enter_context(FileLock(path.with_name(f".{path.name}.lock")))
        yield


class Guard:
    """Remembers each file as it was last loaded or saved."""

    def __init__(self) -> None:
        self._contents: dict[Path, bytes] = {}

    def read(self, path: storage.PathLike) -> bytes:
        data = self._contents[Path(path).resolve()] = Path(path).read_bytes()
        return data

    def write(self, path: storage.PathLike, document: dict[str, Any]) -> None:
        target = Path(path).resolve()
        with _locked(target):
            if target in self._contents and target.exists():
                if target.read_bytes() != self._contents[target]:
                    raise ChangedFile(
                        f"{path} has changed since it was loaded, and saving would lose that; "
                        "load it again and tell your results there, or save under another name"
                    )
            storage.write_json(path, document)
            self.read(path)
