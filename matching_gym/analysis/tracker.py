"""Rebuilds the compiled state from observations alone, for agents and wrappers."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..core.kernels import follow_rows
from ..problem import Problem
from ..problem.building import ShownKeys, States, allocate_states


class Tracker:
    """Holds a state for each row of the last observation, so that the next one is cheap."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._states, self._shown = allocate_states(problem), ShownKeys(problem)

    def follow(self, observation: Mapping[str, ArrayLike]) -> tuple[States, tuple[int, ...]]:
        """States whose first rows are the observation's, and its batch shape: () or (rows,)."""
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
        states, shown = self._states, self._shown.join(observation, shape[:-1])
        if "matching" in self._shown.places:
            self.problem.seating.check(shown[:, self._shown.places["matching"]].astype(np.int64))
        if tables.shape[1] > len(states):
            states = self._states = allocate_states(self.problem, tables.shape[1])
        follow_rows(states, tables[0], tables[1], tables[2], shown)
        return states, shape[:-1]
