"""Track-and-Stop (Garivier and Kaufmann, 2016) with D-tracking, for matching markets."""

import math

from matching_gym.core.allocation import solve
from matching_gym.core.challenges import arm_leader, player_leader
from matching_gym.core.jit import inner
from matching_gym.core.state import ARM, PLAYER, Floats, State

from .exploration import first_unsampled, least

# The weights are solved roughly, and again each time the samples have grown by this share.
_TOLERANCE, _SWEEPS, _REFRESH = 1e-2, 10, 0.02


@inner
def furthest_behind(s: State, weights: Floats, start: int) -> int:
    """The pair whose count lags its share of the samples most."""
    total = 0.0
    for pair in range(s.pairs):
        total += weights[start + pair]
    best, greatest = 0, -math.inf
    for pair in range(s.pairs):
        lag = s.samples * weights[start + pair] - total * s.counts[pair]
        if lag > greatest and weights[start + pair] > 0.0:
            best, greatest = pair, lag
    return best


@inner
def _break_tie(s: State, pair: int) -> int:
    """A tied challenge takes all the weight: give its least sampled pair."""
    i, k = divmod(pair, s.arms)
    best = pair
    if s.sides[pair] & PLAYER and s.counts[player_leader(s, i)] < s.counts[best]:
        best = player_leader(s, i)
    if s.sides[pair] & ARM and s.counts[arm_leader(s, k)] < s.counts[best]:
        best = arm_leader(s, k)
    return best


@inner
def choose(s: State) -> tuple[int, int]:
    pair = least(s.counts, 0, s.pairs)
    if first_unsampled(s) < s.pairs or s.counts[pair] < math.sqrt(s.samples) - s.pairs / 2:
        return divmod(pair, s.arms)
    if s.samples >= s.weights_expire:
        weakest = least(s.index, 0, s.pairs)
        if s.index[weakest] == math.inf:
            return divmod(pair, s.arms)
        if s.index[weakest] < 1e-20:
            return divmod(_break_tie(s, weakest), s.arms)
        solve(s, _TOLERANCE, _SWEEPS)
        s.weights_expire = int(s.samples * (1.0 + _REFRESH)) + 1
    return divmod(furthest_behind(s, s.weights, 0), s.arms)
