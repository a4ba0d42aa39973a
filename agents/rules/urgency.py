"""The measures by which rules order challenges. Lower is more urgent; inf is never."""

import math

from matching_gym.core.jit import hot, inner
from matching_gym.core.state import State
from matching_gym.core.stopping import MIXTURE, clearance

INDEX, INDEX_AND_COUNT, SHORTFALL = range(3)
_UNSAMPLED = -1e6


@inner
def _refined(s: State, i: int, k: int, measure: int) -> float:
    count, standing = s.counts[i * s.arms + k], s.index[i * s.arms + k]
    if count == 0.0:
        return _UNSAMPLED
    # The other rules have one threshold for all challenges, so their indexes give the order.
    if measure == SHORTFALL and s.rule == MIXTURE:
        share = clearance(s, i, k, s.base_threshold)
        standing = share * s.base_threshold if share < 1.0 else math.inf
    # The count keeps a near tie from starving a challenger that was merely unlucky.
    return standing + math.log(count)


@hot
def urgency(s: State, i: int, k: int, measure: int) -> float:
    pair = i * s.arms + k
    if measure == INDEX or s.sides[pair] == 0:
        return s.index[pair]
    return _refined(s, i, k, measure)
