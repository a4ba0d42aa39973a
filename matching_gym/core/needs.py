"""Which samples a challenge still needs. Agents and the features of learned policies read these."""

import math

from .._compiler import hot, inner
from .challenges import comparison
from .logarithms import log_count
from .state import ARM, PLAYER, Floats, State

# These were chosen on generated markets. None enters the stop, so they cost samples at worst.

_UNSAMPLED = -1e6
# Added to a fresh count, so that a stream with none has a large but finite pull.
_FRESH_HEAD_START = 0.3
# Added to an index, so that a chance tie does not seem to need every sample.
_LEAST_INDEX = 0.5
# A challenge looks like a tie once it has so many samples for each pair of the market.
_TIE_SAMPLES = 4
# What a pair is taken to need before its first sample.
UNSAMPLED_NEED = 8.0
# A leader with less pull than this adds nothing to its player's or its arm's load.
LEAST_PULL = 0.1


@hot
def argmin(values: Floats, start: int, length: int) -> int:
    """The offset from `start` of the first least value."""
    best, smallest = 0, values[start]
    for offset in range(1, length):
        if values[start + offset] < smallest:
            best, smallest = offset, values[start + offset]
    return best


@hot
def rarest(s: State, start: int, length: int) -> int:
    """The first least sampled of these pairs that is allowed."""
    if not s.has_seats:
        return start + argmin(s.counts, start, length)
    best = -1
    for pair in range(start, start + length):
        if s.allows(pair) and (best < 0 or s.counts[pair] < s.counts[best]):
            best = pair
    return best if best >= 0 else start


@hot
def with_count(s: State, pair: int, standing: float) -> float:
    """The count keeps a near tie from starving a challenger that was merely unlucky."""
    return standing + log_count(s.counts[pair]) if s.counts[pair] > 0.0 else _UNSAMPLED


@hot
def pull(s: State, base: int, leader: int, pair: int) -> float:
    """A challenge's term in a leader's anchor, by the fresh counts if there are any."""
    if not s.is_testing():
        return s.pulls[base + pair]
    ratio = (s.fresh_counts[pair] + _FRESH_HEAD_START) * s.counts[leader]
    ratio /= (s.fresh_counts[leader] + _FRESH_HEAD_START) * s.counts[pair]
    return s.pulls[base + pair] * ratio * ratio


@hot
def rate(s: State, base: int, leader: int, pair: int) -> float:
    """About the index of one sample from each, with the benefit of the doubt."""
    n_a, n_b = s.counts[leader], s.counts[pair]
    if n_a * n_b == 0.0:
        return 0.5
    doubt = 0.25 * (n_a + n_b) / (n_a * n_b)
    if s.scores[base + leader] + s.epsilon < s.scores[base + pair]:
        return 0.0
    d_a, d_b = s.slopes(base + leader, 1.0, base + pair, 1.0)
    return d_a + d_b + doubt


@hot
def samples_needed(s: State, pair: int) -> float:
    """About how many more a sampled challenge and its leaders need between them."""
    weight, (of_player, of_arm) = s.counts[pair], s.leaders(pair)
    if s.sides[pair] & PLAYER:
        weight += s.counts[of_player] * s.pulls[pair]
    if s.sides[pair] & ARM:
        weight += s.counts[of_arm] * s.pulls[s.pairs + pair]
    return s.shortfall(pair) * weight / (s.index[pair] + _LEAST_INDEX)


@inner
def _lacking_holder(s: State, pair: int, counts: Floats) -> int:
    k, leader = pair % s.arms, s.leaders(pair)[1]
    if s.arm_of[s.player_of[leader]] != k or s.arm_of[s.player_of[pair]] == k:
        return -1  # a duty towards one partner
    best, lowest = leader, math.inf
    for n in range(s.holders(k)):
        holder = s.holder(k, n)
        urgency = with_count(s, holder, comparison(s, s.pairs, counts, holder, pair)[0])
        if urgency < lowest and not s.is_answered(holder, pair):
            best, lowest = holder, urgency
    return best if best != leader and counts[best] < counts[pair] else -1


@hot
def neglected_holder(s: State, pair: int) -> int:
    """A holder of the challenge's arm, other than its leader, that lacks samples; or -1.

    Every holder must be answered, and one may look safe only by luck while the leader is a tie.
    """
    if not (s.has_seats and s.sides[pair] & ARM):
        return -1
    if s.is_testing():
        return _lacking_holder(s, pair, s.fresh_counts)
    return _lacking_holder(s, pair, s.counts)


@hot
def way_around_a_tie(s: State, pair: int) -> int:
    """If this challenge may be a tie, an unlucky pair that may hide a matching with none; or -1."""
    if s.counts[pair] > _TIE_SAMPLES * s.pairs:
        hidden = rarest(s, 0, s.pairs)
        if _TIE_SAMPLES * s.pairs * (s.counts[hidden] + 1.0) ** 2 < s.counts[pair]:
            return hidden
    return -1


@inner
def way_around_any_tie(s: State) -> int:
    """The same for a round, which serves every waiting challenge at once."""
    longest = -1
    for pair in range(s.pairs):
        if s.sides[pair] and (longest < 0 or s.counts[pair] > s.counts[longest]):
            if s.is_waiting(pair):
                longest = pair
    return way_around_a_tie(s, longest) if longest >= 0 else -1
