"""Tests a Gaussian experiment's sigma against the spread of its rewards."""

import math

import numpy as np

from matching_gym.core.state import Floats, Ints
from matching_gym.pickling import OwnsArrays

_FALSE_ALARM = 5e-4


def _refuted(squares: Floats, degrees: Floats, sigma: float) -> tuple[int, float] | None:
    """Of several sums of squares, the flat position and the spread of one that is too large."""
    from scipy.special import chdtrc

    degrees = np.broadcast_to(np.maximum(degrees, 1), squares.shape).ravel()
    ratios = np.maximum(squares.ravel() / degrees / sigma**2, 1.0)
    worst = int((degrees * (ratios - 1 - np.log(ratios))).argmax())
    # The level is shared among the sums, and falls with time since every trial is another look.
    level = _FALSE_ALARM / squares.size / (1 + math.log(degrees[worst])) ** 2
    if chdtrc(degrees[worst], degrees[worst] * ratios[worst]) >= level:
        return None
    return worst, sigma * math.sqrt(ratios[worst])


class Spread(OwnsArrays):
    """Each stream's sum of squares about its mean, and its degrees of freedom."""

    def __init__(self, sides: int, pairs: int) -> None:
        self.squares, self.degrees = np.zeros((sides, pairs)), np.zeros(pairs)

    def add(self, pairs: Ints, squares: Floats) -> None:
        """`squares` has a row for each trial, with NaN for a pair's first."""
        repeated = ~np.isnan(squares[:, 0])
        np.add.at(self.degrees, pairs[repeated], 1)
        for side, totals in enumerate(self.squares):
            np.add.at(totals, pairs[repeated], squares[repeated, side])

    def refutation(self, sigma: float) -> tuple[int, int | None, float] | None:
        """The side, the pair (None for all) and the standard deviation that refute `sigma`."""
        if found := _refuted(self.squares.sum(axis=1), self.degrees.sum(), sigma):
            return found[0], None, found[1]
        # One noisy pair among many quiet ones would vanish in the pool.
        if found := _refuted(self.squares, self.degrees, sigma):
            return *divmod(found[0], len(self.degrees)), found[1]
        return None
