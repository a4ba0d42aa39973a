"""The paper's opening sweep and forced exploration, which lead up to a challenge."""

import math

from matching_gym.core.jit import hot
from matching_gym.core.state import Floats, State

from .queue import most_urgent_player


@hot
def least(values: Floats, start: int, length: int) -> int:
    """The offset from `start` of the first least value."""
    best, smallest = 0, values[start]
    for offset in range(1, length):
        if values[start + offset] < smallest:
            best, smallest = offset, values[start + offset]
    return best


@hot
def first_unsampled(s: State) -> int:
    """The first pair without a sample, or `s.pairs`."""
    while s.first_unsampled < s.pairs and s.counts[s.first_unsampled] > 0.0:
        s.first_unsampled += 1
    return s.first_unsampled


@hot
def _starved(count: float, total: float, gamma: float) -> bool:
    if gamma == 0.25:  # the default, without the cost of a power
        return (count * count) * (count * count) < total
    return count < total**gamma


@hot
def explore_or_challenge(s: State, gamma: float, measure: int) -> tuple[int, int, bool]:
    """A pair, and whether it is a challenge to work on rather than a sample that is forced."""
    if first_unsampled(s) < s.pairs:
        return s.first_unsampled // s.arms, s.first_unsampled % s.arms, False
    i = most_urgent_player(s, measure)
    neglected = least(s.player_totals, 0, s.players)
    if s.row_priority[i] == math.inf or _starved(s.player_totals[neglected], s.samples, gamma):
        i = neglected
    k = least(s.counts, i * s.arms, s.arms)
    if _starved(s.counts[i * s.arms + k], s.player_totals[i], gamma):
        return i, k, False
    if s.row_priority[i] == math.inf:
        return i, k, False
    return i, s.row_best[i], True
