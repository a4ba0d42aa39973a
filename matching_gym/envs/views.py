"""The observations of some states, and the info that follows from them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core import kernels
from ..core.state import Floats, Ints
from ..pickling import OwnsArrays
from ..problem import Problem
from ..problem.building import States
from ..problem.extra_keys import ShownKeys
from .spaces import whole_type

Observation = dict[str, NDArray[Any]]


def dtypes(problem: Problem, floats: bool) -> tuple[Any, Any]:
    """Of the counts, and of the arms' means or ranks."""
    whole = whole_type(problem, floats)
    return whole, np.dtype(np.float64) if problem.two_sided else whole


class View(OwnsArrays):
    """The kernels keep these arrays up to date, and callers get copies."""

    def __init__(self, problem: Problem, states: States, floats: bool = False) -> None:
        rows, self._states = len(states), states
        self._keys = (problem.arm_key, "counts", "player_means")
        self._dtypes = dtypes(problem, floats)
        self._tables = np.zeros((3, rows, problem.pairs))  # one block, which is quicker to copy
        self._shown_keys = ShownKeys(problem)
        self._shown = np.zeros((rows, self._shown_keys.size))
        self._matchings = np.zeros((rows, problem.players), np.int64)
        self._progress, self._open = np.zeros(rows), np.zeros(rows, np.int64)

    def _typed(self, tables: Floats) -> tuple[NDArray[Any], ...]:
        return tables[0].view(self._dtypes[0]), tables[1], tables[2].view(self._dtypes[1])

    @property
    def arrays(self) -> Any:
        return *self._typed(self._tables), self._shown, self._matchings, self._progress, self._open

    def fill(self, rows: Ints) -> None:
        kernels.observe_rows(self._states, rows, self.arrays)

    def observation(self, row: int | slice = slice(None)) -> Observation:
        counts, means, arms = self._typed(self._tables[:, row].copy())
        shown = self._shown_keys.split(self._shown[row].copy())
        return dict(zip(self._keys, (arms, counts, means), strict=True)) | shown

    def info(self) -> dict[str, NDArray[Any]]:
        return {
            "matching": self._matchings.copy(),
            "progress": self._progress.copy(),
            "open_challenges": self._open.copy(),
        }


def observe(problem: Problem, state: States) -> Observation:
    """Of a lone state."""
    view = View(problem, state)
    view.fill(np.zeros(1, np.int64))
    return view.observation(0)
