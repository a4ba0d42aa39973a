"""Stop-aware: sample only what the environment's stopping test is still waiting for.

Unlike ATT it has no opening sweep or forced exploration, orders challenges by the evidence that
they lack, and leaves cleared challenges out of the anchors, since their cost is already paid.
"""

import math

from matching_gym.core.challenges import arm_leader, choose_by_anchors, comparison, player_leader
from matching_gym.core.jit import hot, inner
from matching_gym.core.state import ARM, PLAYER, Floats, State
from matching_gym.core.stopping import clearance, index_threshold, open_anchor

from .exploration import least
from .queue import most_urgent
from .urgency import SHORTFALL


@inner
def _first_open(s: State, threshold: float) -> int:
    for pair in range(s.pairs):
        if clearance(s, pair // s.arms, pair % s.arms, threshold) < 1.0:
            return pair
    return -1


@hot
def _needs_a_look(s: State, scores: Floats, leader: int, pair: int, speaks: bool) -> bool:
    """Whether a leader is unsampled, or so little sampled that its silence may be bad luck."""
    if s.counts[leader] == 0.0:
        return True
    if speaks or s.counts[leader] >= s.counts[pair]:
        return False
    reversed_index = comparison(s, scores, s.counts, pair, leader)[0]
    return reversed_index < 0.5 * math.log(s.counts[pair] / s.counts[leader])


@inner
def choose(s: State) -> tuple[int, int]:
    threshold = index_threshold(s)
    pair = most_urgent(s, SHORTFALL)
    if clearance(s, s.player_of[pair], pair % s.arms, threshold) >= 1.0:
        pair = _first_open(s, threshold)
    if pair < 0:  # only the paper's agreement condition, or a fixed budget, is left to serve
        return divmod(least(s.counts, 0, s.pairs), s.arms)
    i, k = divmod(pair, s.arms)
    if s.counts[pair] == 0.0:
        return i, k

    holder, sides = s.holder_of[k], s.sides[pair]
    if s.arm_of[i] >= 0:
        if _needs_a_look(s, s.player_scores, player_leader(s, i), pair, sides & PLAYER != 0):
            return i, s.arm_of[i]
    if s.two_sided and holder >= 0:
        if _needs_a_look(s, s.arm_scores, arm_leader(s, k), pair, sides & ARM != 0):
            return holder, k
    player_anchor = open_anchor(s, i, threshold) if sides & PLAYER else -1.0
    arm_anchor = open_anchor(s, holder, threshold) if sides & ARM else -1.0
    return choose_by_anchors(s, i, k, player_anchor, arm_anchor)
