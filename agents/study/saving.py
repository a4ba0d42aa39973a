"""A study's file: its schema, its earlier versions, and its safe writing.

docs/reference/studies.md describes the format.
"""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock

from matching_gym import Problem, checks, storage
from matching_gym._compiler import fields
from matching_gym.core import kernels
from matching_gym.core.state import Floats
from matching_gym.core.stopping.fresh import DROPPED, EXPLORING, TESTING
from matching_gym.envs.spaces import reward_range
from matching_gym.errors import ChangedFile, FormatError
from matching_gym.markets.enumeration import tied_rows
from matching_gym.markets.stability import check_matching
from matching_gym.problem.building import States

from ..policies.sampler import Sampler
from ..policies.track_and_stop import TrackAndStop
from .pending import NONE_IN_FLIGHT
from .record import EMPTY_RECORD, NEVER_FRESH

FORMAT_VERSION = 6
# The schema: each key of the file, and the compiled field that it holds. A field may be renamed,
# but a key never. "rule" has what the stop and the family cannot derive from the totals.
_TOTALS = {"sums": "sums", "scores": "scores", "residues": "residues"}  # a key for each side
_RULE = {
    "duties": "duties",
    "is_witness": "is_witness",
    "bar": "bar",
    "pace": "pace",
    "is_contradicted": "is_contradicted",
    "phase": "phase",
    "adoptions": "adoptions",
    "candidate": "candidate",
    "tested_sides": "tested_sides",
    "settled": "settled",
    "arm_of": "arm_of",
    "next_search": "next_search",
    "lowest": "lowest",
    "highest": "highest",
    "low_counts": "low_counts",
    "low_sums": "low_sums",
    "low_squares": "low_squares",
    "variances": "variances",
    "base_variances": "base_variances",
    "fresh_squares": "fresh_squares",
    "base_counts": "base_counts",
    "base_scores": "base_scores",
    "fresh_counts": "fresh_counts",
    "fresh_sums": "fresh_sums",
}
_TRACKING = {"until": "until", "weights": "weights"}  # of Track-and-Stop's sampler
_PHASES = EXPLORING, TESTING, DROPPED  # saved as 0, 1 and 2
_SIDES = "player", "arm"
_BESIDE_THE_TOTALS = "format", "settings", "logs", "sheets", "trials", "own_agent", "tracking"


def rule_fields(problem: Problem, state: States) -> dict[str, str]:
    """The keys of "rule" that this study has, each with its field."""
    own = {field for field in fields(state.layout) if state[field].size}
    if not problem.rule.remembers:  # then the recommendation follows from the means
        own.remove(_RULE["arm_of"])
    return {key: field for key, field in _RULE.items() if field in own}


def tracking_fields(sampler: type[Sampler]) -> dict[str, str]:
    """The same for "tracking". A user's own `saved` fields are their own keys."""
    ours = _TRACKING if issubclass(sampler, TrackAndStop.sampler) else {}
    keys = {field: key for key, field in ours.items()}
    return {keys.get(field, field): field for field in sampler.saved}


def upgraded(document: dict[str, Any]) -> dict[str, Any]:
    """In today's layout, but with its own version."""
    if document["version"] >= 6:
        return document
    document = document if document["version"] >= 4 else _with_a_record(document)
    flight, arms = document["trials"], _arms_in(document)
    awaited = [
        {"number": n, "pair": divmod(pair, arms), "asked_at": at, "is_cancelled": key != "pending"}
        for key in ("pending", "cancelled")
        for pair, n, at in flight[key]
    ]
    return document | {
        "programme": {"planned_rounds": None, "repeats": True, "fixed": [], "least": []},
        "trials": NONE_IN_FLIGHT | {"issued": flight["issued"], "awaited": awaited},
        "record": {"ids": {}} | document["record"],
    }


def _arms_in(document: dict[str, Any]) -> int:
    first = document["settings"]["arms"]
    joined = (own["arms"]["new"] for _, own in document["record"]["changes"] if "arms" in own)
    return (first if isinstance(first, int) else len(first)) + sum(map(len, joined))


def _with_a_record(document: dict[str, Any]) -> dict[str, Any]:
    """Before version 4 there were only totals, which become the record's `start`."""
    rule = dict(document.get("rule", {}))
    if "tests" in rule:  # version 2 kept the phase in two flags, and two things in these bits
        phase = TESTING if rule["is_live"] else DROPPED if rule["may_recover"] else EXPLORING
        rule["phase"] = _PHASES.index(phase)
        rule["settled"], rule["tested_sides"] = np.array(np.divmod(rule["tests"], 4)).tolist()
    flight = document.get("trials", {"issued": 0, "pending": [], "cancelled": []})
    # These versions noted the adoptions before a trial was asked for, in place of the clock.
    clocks = {rule.get("adoptions", 0): 0}
    trials = {
        "issued": flight["issued"],
        "pending": [[pair, n, clocks.get(r, NEVER_FRESH)] for pair, n, r in flight["pending"]],
        "cancelled": [[pair, 0, clocks.get(r, NEVER_FRESH)] for pair, r in flight["cancelled"]],
    }
    start = {key: value for key, value in document.items() if key not in _BESIDE_THE_TOTALS}
    start |= {"rule": rule, "clock": 0, "adopted_at": 0}
    record = {"start": start, "earlier": flight["issued"], "sheets": document.get("sheets", [])}
    added = {"study": None, "trials": trials, "record": EMPTY_RECORD | record}
    return {"logs": []} | document | start | added


def overlooked_ties(problem: Problem, state: States, document: dict[str, Any]) -> bool:
    """Before version 3, a goal's plan took tied ranks for strict ones."""
    if document["version"] >= 3 or problem.goal == "stable" or problem.two_sided:
        return False
    ranks = state["scores"][0, problem.pairs :].reshape(problem.shape)
    return tied_rows(ranks.T, problem.allowed.T) > 0


def dump_state(problem: Problem, state: States) -> dict[str, Any]:
    document = {"counts": state["counts"][0].tolist()}
    for key, field in _TOTALS.items():
        halves = np.nan_to_num(state[field][0], neginf=0).reshape(2, -1).tolist()
        document |= {f"{side}_{key}": half for side, half in zip(_SIDES, halves, strict=True)}
    for key, field in rule_fields(problem, state).items():
        values = np.nan_to_num(state[field][0], neginf=0).tolist()
        document.setdefault("rule", {})[key] = _PHASES.index(values) if key == "phase" else values
    return document


def _streams(problem: Problem, document: dict[str, Any], key: str) -> Floats:
    tables = np.array([document[f"{side}_{key}"] for side in _SIDES], np.float64)
    if tables.shape != (2, problem.pairs) or not np.isfinite(tables).all():
        raise FormatError(f"the {key} need one finite number for each pair")
    return tables


def restore_state(problem: Problem, state: States, document: dict[str, Any]) -> None:
    counts, sums = np.array(document["counts"], np.float64), _streams(problem, document, "sums")
    if (
        counts.shape != (problem.pairs,)
        or not (counts >= 0).all()
        or (counts % 1).any()
        or sums[:, counts == 0].any()
    ):
        raise FormatError("the counts must be whole, at least 0, and above 0 where there are sums")
    means = plain = sums / np.maximum(counts, 1)
    learning, (low, high) = 1 + problem.two_sided, reward_range(problem)
    if document["version"] > 1:
        means = _streams(problem, document, "scores")
        state["residues"][0] = _streams(problem, document, "residues").ravel()
    slack = 1e-6 * (high - low) * bool(problem.bounds)  # rounding may overstep a bound
    for table in means, plain:
        if not ((table >= low - slack) & (table <= high + slack))[:learning, counts > 0].all():
            raise FormatError(f"the sums give means outside [{low:g}, {high:g}]")
    state["counts"][0], state["sums"][0] = counts, sums.ravel()
    scores = np.where(counts > 0, means, -np.inf)[:learning].ravel()
    state["scores"][0, : len(scores)] = scores
    for key, field in rule_fields(problem, state).items():
        values = document["rule"][key]
        if np.shape(values) != state[field].shape[1:] or not np.isfinite(values).all():
            raise FormatError(f"the rule's {key} must be {state[field][0].size} finite numbers")
        if key == "phase":
            values = _PHASES[checks.whole("the rule's phase", values, 0, len(_PHASES) - 1)]
        state[field][0] = values
    if problem.rule.remembers:
        state["trial_arm_of"][0] = check_matching(state["arm_of"][0], problem.seating)
        state["arm_of"][0] = -1
    if problem.rule.adopts and state["adoptions"][0]:
        check_matching(state["candidate"][0], problem.seating)
    if problem.goal != "stable" and np.abs(state["duties"]).max() > problem.pairs:
        raise FormatError("the rule's duties name pairs that the market does not have")
    kernels.rebuild_one(state, bool(problem.rule.remembers))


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
    """Keeps two writers from losing each other's trials, by remembering what each file held."""

    def __init__(self) -> None:
        self._contents: dict[Path, bytes] = {}

    def read(self, path: storage.PathLike) -> bytes:
        data = self._contents[Path(path).resolve()] = Path(path).read_bytes()
        return data

    def write(self, path: storage.PathLike, document: dict[str, Any]) -> None:
        target = Path(path).resolve()
        with _locked(target):
            known = self._contents.get(target)
            if known is not None and target.exists() and target.read_bytes() != known:
                raise ChangedFile(
                    f"{path} has changed since it was loaded, and saving would lose that; "
                    "load it again and tell your results there, or save under another name"
                )
            storage.write_json(path, document)
            self.read(path)
