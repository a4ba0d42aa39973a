"""Track-and-Stop (Garivier and Kaufmann, 2016) with D-tracking, for matching markets."""

import math

from matching_gym._compiler import Int, hot, inner
from matching_gym.core.needs import argmin, rarest
from matching_gym.core.state import ARM, PLAYER, Floats, PairFloats, State
from matching_gym.theory.allocation import solve

from .agent import Agent
from .sampler import Sampler

# The weights are solved roughly, and again each time the samples have grown by this share.
_TOLERANCE, _SWEEPS, _REFRESH = 1e-2, 10, 0.02


@inner
def furthest_behind(s: State, weights: Floats) -> int:
    """The pair whose count lags its share of the samples most."""
    total = 0.0
    for pair in range(s.pairs):
        total += weights[pair]
    best, greatest = 0, -math.inf
    for pair in range(s.pairs):
        lag = s.samples * weights[pair] - total * s.counts[pair]
        if lag > greatest and weights[pair] > 0.0:
            best, greatest = pair, lag
    return best


@inner
def _break_tie(s: State, pair: int) -> int:
    """A tied challenge takes all the weight: give its least sampled pair."""
    best, (of_player, of_arm) = pair, s.leaders(pair)
    if s.sides[pair] & PLAYER and s.counts[of_player] < s.counts[best]:
        best = of_player
    if s.sides[pair] & ARM and s.counts[of_arm] < s.counts[best]:
        best = of_arm
    return best


class TrackAndStopSampler(Sampler):
    saved = ("until", "weights")
    until: Int
    weights: PairFloats

    @hot
    def reset(self, s: State) -> None:
        self.until = 0

    @inner
    def choose(self, s: State) -> int:
        pair = rarest(s, 0, s.pairs)
        if s.counts[pair] == 0.0 or s.counts[pair] < math.sqrt(s.samples) - s.allowed_count / 2:
            return pair
        if s.samples >= self.until:
            weakest = argmin(s.index, 0, s.pairs)
            if s.index[weakest] == math.inf:
                return pair
            if s.index[weakest] < 1e-20:
                return _break_tie(s, weakest)
            solve(s, self.weights, _TOLERANCE, _SWEEPS)
            self.until = int(s.samples * (1.0 + _REFRESH)) + 1
        return furthest_behind(s, self.weights)


class TrackAndStop(Agent):
    """Tracks the optimal weights of the empirical means, which it keeps between steps.

    Example:
        >>> from matching_agents import TrackAndStop, evaluate
        >>> print(evaluate(TrackAndStop, "serial", episodes=10).correct.all())
        True
    """

    sampler = TrackAndStopSampler
    tracks_weights = True
