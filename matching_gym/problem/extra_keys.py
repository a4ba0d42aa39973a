"""The keys that some settings add to the observation. All hold floats."""

import itertools
import math
from typing import Any

import numpy as np

from ..checks import MAX_OBSERVED
from ..core.state import Floats
from . import Problem


class ShownKeys:
    """Each key's place in the one array that compiled code writes, and its bounds."""

    def __init__(self, problem: Problem) -> None:
        budget = {"budget_left": (1, 0, problem.budget)} if problem.budget else {}
        declared = problem.rule.shown(problem) | budget | problem.family_part.shown_spread(problem)
        ends = list(itertools.accumulate((size for size, _, _ in declared.values()), initial=0))
        self.size = ends[-1]
        self.places = dict(zip(declared, map(slice, ends, ends[1:]), strict=True))
        self.bounds = {
            key: (low, min(high, MAX_OBSERVED)) for key, (_, low, high) in declared.items()
        }

    def split(self, shown: Floats) -> dict[str, Floats]:
        return {key: shown[..., place] for key, place in self.places.items()}

    def join(self, observation: Any, batch: tuple[int, ...]) -> Floats:
        """A row for each of the batch, checked against the bounds."""
        shown = np.empty((math.prod(batch), self.size))
        for key, place in self.places.items():
            shape, (low, high) = (*batch, place.stop - place.start), self.bounds[key]
            if key not in observation or np.shape(observation[key]) != shape:
                raise ValueError(
                    f"under these settings the observation needs {key}, of shape {shape}"
                )
            values = shown[:, place] = np.asarray(observation[key], np.float64)
            if not (values.min() >= low and values.max() <= high):
                raise ValueError(f"the observation's {key} must be from {low:g} to {high:g}")
        return shown
