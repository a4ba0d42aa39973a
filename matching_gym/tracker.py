"""Rebuilds the compiled state from observations alone, for agents and wrappers."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import checks
from .core.features import FEATURE_NAMES, describe_rows, mark_useful_rows
from .core.kernels import follow_rows
from .core.state import Bools, Ints
from .pickling import OwnsArrays
from .problem import Problem, allocate_states


def problem_of(env: Any) -> Problem:
    """The problem behind a single or vector env, wrapped or not, or an SB3 VecEnv."""
    if isinstance(env, Problem):
        return env
    inner = getattr(env, "unwrapped", env)
    problem = getattr(inner, "problem", None)
    if problem is None and hasattr(inner, "get_attr"):
        problem = inner.get_attr("problem")[0]
    if not isinstance(problem, Problem):
        raise ValueError(f"expected a matching-gym environment or a Problem, not {env!r}")
    return problem


def useful_pairs(problem: Problem, buffers: Ints) -> Bools:
    """For each state, the open challenges and their leaders; every pair if none is open."""
    useful = np.empty((len(buffers), problem.pairs), np.bool_)
    mark_useful_rows(buffers, useful)
    return useful


def action_mask(problem: Problem, useful: Bools, flat: bool) -> Bools:
    """MaskablePPO's mask: the pairs for a flat action, or else the players and then the arms."""
    if flat:
        return useful
    table = useful.reshape(*useful.shape[:-1], *problem.shape)
    return np.concatenate([table.any(axis=-1), table.any(axis=-2)], axis=-1)


class Tracker(OwnsArrays):
    """Holds a state for each row of the last observation, so that the next one is cheap."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._buffers = allocate_states(problem)

    def follow(self, observation: Any) -> tuple[Ints, bool]:
        """The states of one observation or of a batch, and whether it was a batch."""
        keys, pairs = ("counts", "player_means", self.problem.arm_key), self.problem.pairs
        if not isinstance(observation, Mapping) or not all(key in observation for key in keys):
            raise ValueError(f"expected the env's own observation: a dict of {', '.join(keys)}")
        shapes = {np.shape(observation[key]) for key in keys}
        shape = next(iter(shapes))
        if len(shapes) > 1 or shape[-1:] != (pairs,) or len(shape) > 2 or 0 in shape:
            raise ValueError(
                f"the observation's arrays must all have shape ({pairs},) or (batch, {pairs}), "
                f"not {' and '.join(map(str, shapes))}"
            )
        tables = np.array([observation[key] for key in keys], np.float64).reshape(3, -1, pairs)
        if not np.abs(tables).max() <= checks.MAX_OBSERVED or tables[0].min() < 0:
            raise ValueError("the observation holds a NaN, a huge value or a negative count")
        rows = tables.shape[1]
        if rows > len(self._buffers):
            self._buffers = allocate_states(self.problem, rows)
        follow_rows(self._buffers, tables[0], tables[1], tables[2])
        return self._buffers[:rows], len(shape) == 2

    def features(self, observation: Any) -> NDArray[np.float32]:
        """The flat `FEATURE_NAMES` of every pair, for one observation or for each of a batch."""
        buffers, batched = self.follow(observation)
        features = np.zeros((len(buffers), self.problem.pairs, len(FEATURE_NAMES)), np.float32)
        describe_rows(buffers, features)
        return features.reshape(len(buffers), -1) if batched else features.ravel()
