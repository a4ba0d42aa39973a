"""The measures by which rules order challenges. Lower is more urgent; inf is never."""

import math

from matching_gym.core.jit import hot, inner
from matching_gym.core.state import State

INDEX, INDEX_AND_COUNT, STOP_AWARE = range(3)


@inner
def _refined(s: State, i: int, k: int, measure: int) -> float:
    pair = i * s.arms + k
    return s.index[pair] + math.log(max(s.counts[pair], 1.0))


@hot
def urgency(s: State, i: int, k: int, measure: int) -> float:
    pair = i * s.arms + k
    if measure == INDEX or s.sides[pair] == 0:
        return s.index[pair]
    return _refined(s, i, k, measure)
