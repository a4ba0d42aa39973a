"""Stop-aware: sample only what the environment's stopping test is still waiting for.

Unlike ATT it has no opening sweep or forced exploration, orders challenges by the evidence that
they lack, and leaves cleared challenges out of the anchors, since their cost is already paid.
"""

import math

from matching_gym.core.challenges import (
    choose_by_anchors,
    comparison,
    is_open,
    leaders,
    open_anchor,
)
from matching_gym.core.jit import hot, inner
from matching_gym.core.state import ARM, PLAYER, State

from .agent import Agent
from .exploration import least
from .queue import Queue, with_count


@inner
def _first_open(s: State) -> int:
    for pair in range(s.pairs):
        if is_open(s, pair):
            return pair
    return -1


@hot
def _needs_a_look(s: State, base: int, leader: int, pair: int, speaks: bool) -> bool:
    """Whether a leader is unsampled, or so little sampled that its silence may be bad luck."""
    if s.counts[leader] == 0.0:
        return True
    if speaks or s.counts[leader] >= s.counts[pair]:
        return False
    reversed_index = comparison(s, base, s.counts, pair, leader)[0]
    return reversed_index < 0.5 * math.log(s.counts[pair] / s.counts[leader])


class ForTheStop(Queue):
    @hot
    def urgency(self, s: State, pair: int) -> float:
        return with_count(s, pair, s.standing(pair)) if s.sides[pair] else math.inf

    @hot
    def serve_the_stop(self, s: State) -> int:
        pair = self.most_urgent(s)
        if not is_open(s, pair):
            pair = _first_open(s)
        if pair < 0:  # only the paper's agreement condition, or a fixed budget, is left to serve
            return least(s.counts, 0, s.pairs)
        if s.counts[pair] == 0.0:
            return pair

        i, sides, (of_player, of_arm) = s.player_of[pair], s.sides[pair], leaders(s, pair)
        if s.arm_of[i] >= 0 and _needs_a_look(s, 0, of_player, pair, sides & PLAYER != 0):
            return of_player
        if s.two_sided and s.holder_of[pair - i * s.arms] >= 0:
            if _needs_a_look(s, s.pairs, of_arm, pair, sides & ARM != 0):
                return of_arm
        player_anchor = open_anchor(s, of_player) if sides & PLAYER else -1.0
        arm_anchor = open_anchor(s, of_arm) if sides & ARM else -1.0
        return choose_by_anchors(s, pair, player_anchor, arm_anchor)

    choose = serve_the_stop


class StopAware(Agent):
    """Samples for the environment's own stopping test: the cheapest built-in rule."""

    sampler = ForTheStop
