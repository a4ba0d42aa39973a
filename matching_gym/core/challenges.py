"""The pairs that might block the recommendation: their indexes, and their leaders' anchors."""

import math

from .families import compare
from .jit import hot, inner
from .state import ARM, PLAYER, Floats, State

# Anchors closer than this count as equal, so that rounding never decides a step.
ANCHOR_TOLERANCE = 1e-9
# Stands in for the infinite pull of a challenger whose own samples add nothing.
_GREATEST_PULL = 1e12


@hot
def player_leader(s: State, i: int) -> int:
    return i * s.arms + s.arm_of[i]


@hot
def arm_leader(s: State, k: int) -> int:
    return s.holder_of[k] * s.arms + k


@hot
def _speaks(s: State, scores: Floats, leader: int, pair: int) -> bool:
    return scores[leader] + s.epsilon >= scores[pair]


@hot
def _speaking_sides(s: State, i: int, k: int) -> int:
    pair = i * s.arms + k
    if s.arm_of[i] == k:
        return 0
    sides = 0
    if s.arm_of[i] >= 0:
        if s.every_arm_challenges:
            return PLAYER
        sides = PLAYER * _speaks(s, s.player_scores, player_leader(s, i), pair)
    if s.holder_of[k] >= 0:
        if s.two_sided:
            sides += ARM * _speaks(s, s.arm_scores, arm_leader(s, k), pair)
        elif s.arm_scores[arm_leader(s, k)] >= s.arm_scores[pair]:
            return 0
    return sides


@hot
def comparison(
    s: State, scores: Floats, counts: Floats, leader: int, pair: int
) -> tuple[float, float, float]:
    """A comparison's index under `counts`, and its derivatives in the two counts."""
    n_a, n_b = counts[leader], counts[pair]
    if n_a * n_b == 0.0:
        return 0.0, 0.0, 0.0
    d_a, d_b = compare(s, scores[leader], n_a, scores[pair], n_b)
    return n_a * d_a + n_b * d_b, d_a, d_b


@inner
def _tied_slopes(n_a: float, n_b: float) -> tuple[float, float]:
    """The limit of the derivatives, up to a common factor, as the gap closes."""
    if n_a + n_b == 0.0:
        return 0.25, 0.25
    share = n_b / (n_a + n_b)
    return share * share, (1.0 - share) * (1.0 - share)


@hot
def refresh_pair(s: State, i: int, k: int) -> None:
    pair = i * s.arms + k
    sides = _speaking_sides(s, i, k)
    player_index = player_a = player_b = arm_index = arm_a = arm_b = 0.0
    if sides & PLAYER:
        leader = player_leader(s, i)
        player_index, player_a, player_b = comparison(s, s.player_scores, s.counts, leader, pair)
    if sides & ARM:
        leader = arm_leader(s, k)
        arm_index, arm_a, arm_b = comparison(s, s.arm_scores, s.counts, leader, pair)
    index = player_index + arm_index if sides else math.inf
    if index == 0.0:
        if sides & PLAYER:
            player_a, player_b = _tied_slopes(s.counts[player_leader(s, i)], s.counts[pair])
        if sides & ARM:
            arm_a, arm_b = _tied_slopes(s.counts[arm_leader(s, k)], s.counts[pair])
    inverse = 1.0 / max(player_b + arm_b, 1e-290)
    s.sides[pair] = sides
    s.index[pair] = index
    s.player_index[pair] = player_index
    s.arm_index[pair] = arm_index
    s.player_pull[pair] = min(player_a * inverse, _GREATEST_PULL)
    s.arm_pull[pair] = min(arm_a * inverse, _GREATEST_PULL)
    s.clearances[pair] = math.nan


@inner
def refresh_row(s: State, i: int) -> None:
    for k in range(s.arms):
        refresh_pair(s, i, k)


@inner
def refresh_column(s: State, k: int) -> None:
    for i in range(s.players):
        refresh_pair(s, i, k)


@inner
def refresh_all(s: State) -> None:
    for i in range(s.players):
        refresh_row(s, i)


@hot
def refresh_around(s: State, i: int, k: int) -> bool:
    """Refresh the challenges that a sample of (i, k) touches. True when it is a leader."""
    if s.arm_of[i] != k:
        refresh_pair(s, i, k)
        return False
    # A comparison that was silent and stays so changes nothing.
    leader = i * s.arms + k
    for arm in range(s.arms):
        pair = i * s.arms + arm
        if arm != k and (s.sides[pair] & PLAYER or _speaks(s, s.player_scores, leader, pair)):
            refresh_pair(s, i, arm)
    for j in range(s.players if s.two_sided else 0):
        pair = j * s.arms + k
        if j != i and (s.sides[pair] & ARM or _speaks(s, s.arm_scores, leader, pair)):
            refresh_pair(s, j, k)
    return True


@hot
def anchor(s: State, i: int) -> float:
    """The anchor of matched player i's pair. It is summed afresh, so it cannot drift."""
    row = column = 0.0
    for k in range(s.arms):
        row += s.player_pull[i * s.arms + k]
    if s.two_sided:
        for j in range(s.players):
            column += s.arm_pull[j * s.arms + s.arm_of[i]]
    return row + column - 1.0


@hot
def choose_by_anchors(
    s: State, i: int, k: int, player_anchor: float, arm_anchor: float
) -> tuple[int, int]:
    """Of challenge (i, k), the leader with the larger anchor if that is positive, else itself."""
    if max(player_anchor, arm_anchor) <= ANCHOR_TOLERANCE:
        return i, k
    if arm_anchor > max(player_anchor, 0.0) + ANCHOR_TOLERANCE:
        return s.holder_of[k], k
    return i, s.arm_of[i]


@hot
def anchored_choice(s: State, i: int, k: int) -> tuple[int, int]:
    sides = s.sides[i * s.arms + k]
    player_anchor = anchor(s, i) if sides & PLAYER else -1.0
    arm_anchor = anchor(s, s.holder_of[k]) if sides & ARM else -1.0
    return choose_by_anchors(s, i, k, player_anchor, arm_anchor)
