"""Fresh arrays for the observations of some states, and for the info that follows from them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core import kernels
from ..core.state import Ints
from ..problem import Problem
from ..states import States

Observation = dict[str, NDArray[Any]]


def dtypes(problem: Problem, floats: bool) -> tuple[Any, Any]:
    """Of the counts, and of the arms' means or ranks."""
    whole = np.dtype(np.float64 if floats else np.int64)
    return whole, np.dtype(np.float64) if problem.two_sided else whole


class View:
    def __init__(self, problem: Problem, rows: int, floats: bool) -> None:
        shape, (whole, of_arms) = (rows, problem.pairs), dtypes(problem, floats)
        counts, means, arms = np.empty(shape, whole), np.empty(shape), np.empty(shape, of_arms)
        self.observation = {problem.arm_key: arms, "counts": counts, "player_means": means}
        self.info: dict[str, NDArray[Any]] = {
            "matching": np.empty((rows, problem.players), np.int64),
            "progress": np.empty(rows),
            "open_challenges": np.empty(rows, np.int64),
        }
        self.arrays: Any = counts, means, arms, *self.info.values()

    def fill(self, states: States, rows: Ints) -> None:
        kernels.observe_rows(states, rows, self.arrays)


def observe(problem: Problem, states: States, floats: bool = False) -> View:
    view = View(problem, len(states), floats)
    view.fill(states, np.arange(len(states)))
    return view
