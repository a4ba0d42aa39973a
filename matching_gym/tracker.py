"""Rebuilds the compiled state from observations alone, for agents and wrappers."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .core.kernels import follow_rows
from .core.state import Ints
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


class Tracker:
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
        if not np.isfinite(tables).all() or tables[0].min() < 0:
            raise ValueError("the observation holds a NaN, an infinity or a negative count")
        rows = tables.shape[1]
        if rows > len(self._buffers):
            self._buffers = allocate_states(self.problem, rows)
        follow_rows(self._buffers, tables[0], tables[1], tables[2])
        return self._buffers[:rows], len(shape) == 2
