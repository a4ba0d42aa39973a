"""Both sides' models of a study, and the matchings that they suggest."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from matching_gym.core.state import Floats, Ints
from matching_gym.markets.stability import deferred_acceptance

from ..live.evidence import Evidence
from .model import SideModel


class Posterior:
    """Means have the shape (2, players, arms). One-sided, the arms' are minus their known ranks."""

    def __init__(self, evidence: Evidence) -> None:
        self.problem = problem = evidence.problem
        counts, repeats = (
            flat.reshape(problem.shape)
            for flat in (evidence.state["counts"], evidence.spread.degrees)
        )
        self._scores = evidence.state["scores"].reshape(2, *problem.shape)
        self.sides = [
            SideModel(
                problem, side, counts, self._scores[side], squares.reshape(problem.shape), repeats
            )
            for side, squares in enumerate(evidence.spread.squares)
        ]

    def _with_known(self, learned: Sequence[Floats]) -> Floats:
        return np.array([*learned, *self._scores[len(learned) :]], order="C")

    def matching(self) -> Ints:
        """Stable under the expected means."""
        means = self._with_known([side.expected() for side in self.sides])
        proposing = "players" if self.problem.goal == "player-optimal" else "arms"
        return deferred_acceptance(means, proposing, self.problem.seating)

    def draw_noises(self, rng: np.random.Generator) -> Floats:
        return np.array([side.draw_noises(rng) for side in self.sides])

    def draws(self, number: int, rng: np.random.Generator) -> Iterator[Floats]:
        each = zip(*(side.draws(rng) for side in self.sides), strict=True)
        return map(self._with_known, itertools.islice(each, number))
