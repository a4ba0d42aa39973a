"""The paper's opening sweep and forced exploration, which lead up to a challenge."""

from matching_gym.core.jit import hot
from matching_gym.core.state import Floats, State

from .queue import most_urgent, most_urgent_of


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
        return s.player_of[s.first_unsampled], s.first_unsampled % s.arms, False
    pair = most_urgent(s, measure)
    # Counts only grow, so the least ones are looked up again only when their old values starve.
    if s.sides[pair] == 0 or _starved(s.least_total, s.samples, gamma):
        neglected = least(s.player_totals, 0, s.players)
        s.least_total = s.player_totals[neglected]
        if s.sides[pair] == 0 or _starved(s.least_total, s.samples, gamma):
            pair = most_urgent_of(s, neglected)
    i = s.player_of[pair]
    if s.sides[pair] == 0 or _starved(s.least_counts[i], s.player_totals[i], gamma):
        k = least(s.counts, i * s.arms, s.arms)
        s.least_counts[i] = s.counts[i * s.arms + k]
        if s.sides[pair] == 0 or _starved(s.least_counts[i], s.player_totals[i], gamma):
            return i, k, False
    return i, pair - i * s.arms, True
