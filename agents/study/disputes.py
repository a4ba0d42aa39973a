"""The reasons to withhold a certificate: later trials that dispute it, or dispute its sigma."""

import math

import numpy as np

from matching_gym import Problem
from matching_gym.core import kernels
from matching_gym.core.state import Floats, Ints
from matching_gym.core.stopping.fresh import EXPLORING
from matching_gym.markets.stability import blocking_mask
from matching_gym.pickling import OwnsArrays
from matching_gym.problem.building import States

from .participants import Name

# Second thoughts about a certificate.
#
# `verify` clears a pair for good, which is sound while the guarantee's assumptions hold. Real
# trials can break them, so an experiment also checks its certificate against all the trials
# together.


def find_dispute(
    problem: Problem, state: States, players: list[Name], arms: list[Name]
) -> str | None:
    """Why the recommendation is wrong under the empirical means, if it is."""
    means, matching = state["scores"][0].reshape(2, *problem.shape), state["arm_of"][0]
    if kernels.judge_one(state, means):
        return None
    blocking = blocking_mask(means, matching, problem.epsilon, problem.two_sided, problem.seating)
    fault = f"the recommendation is not {problem.goal}"
    for i, k in np.argwhere(blocking)[:1]:
        fault = f"({players[i]}, {arms[k]}) blocks the recommendation"
    return (
        f"all the trials together say that {fault}, although it passed its test. That is rare "
        "unless the means drifted, or results were told in an order that depends on them. "
        "The next ask gives this recommendation up, and goes on from all the trials"
    )


def abandon_candidate(state: States) -> None:
    """Recommend by the means again. The next candidate takes the next share of delta."""
    if state.layout.adopts:
        state["phase"][0] = EXPLORING
    kernels.rebuild_one(state, False)


# Tests a Gaussian experiment's sigma against the spread of its rewards.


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
