"""Keeps the arm-proposing matching of the scores up to date.

A matching is the arm-optimal stable one exactly when no player prefers its runner-up to its
match, and the arrows from each player to its runner-up's weakest holder form no cycle (that is
a rotation that the arms would gain by). A sample moves few arrows, so checking those is enough,
and deferred acceptance runs again only when the matching does change.
"""

from ..._compiler import hot, inner
from ..interfaces import State
from .acceptance import Seating, propose_by_arms, propose_by_players
from .installing import adopt_trial, best_suitor, is_suitor, prefers, reposition


@hot
def _closes_a_cycle(s: State, i: int) -> bool:
    k = s.runner_up[i]
    for _ in range(min(s.players, s.arms)):
        if k < 0 or s.holder_of[k] < 0:
            break
        if s.holder_of[k] == i:
            return True
        k = s.runner_up[s.holder_of[k]]
    return False


@inner
def _review(s: State, i: int) -> bool:
    """Update player i's runner-up. True when the matching has to change."""
    before = s.runner_up[i]
    best = s.runner_up[i] = best_suitor(s, i)
    if best >= 0 and prefers(s, i, best, s.arm_of[i]):
        return True
    return best != before and _closes_a_cycle(s, i)


@hot
def is_outdated(s: State, i: int, k: int) -> bool:
    """Take in new scores of pair (i, k). True when the matching has to change."""
    old, new = reposition(s, i, k) if s.two_sided else (0, 0)
    runner_up, weakest = s.runner_up[i], s.holder_of[k]
    if s.arm_of[i] != k:
        if k == runner_up or (is_suitor(s, i, k) & prefers(s, i, k, runner_up)):
            return _review(s, i)
        return False
    s.reseat(k)
    outdated = runner_up >= 0 and prefers(s, i, runner_up, k)
    if old != new and (i == weakest or i == s.holder_of[k]):
        for place in range(min(old, new), max(old, new) + 1):
            outdated |= _review(s, s.arm_order[k * s.players + place])
    if s.has_seats and s.holder_of[k] != weakest:
        outdated |= _closes_a_cycle(s, s.holder_of[k])
    return outdated


@hot
def seating(s: State) -> Seating:
    return s.has_seats, s.capacities, s.allowed


@inner
def arms_propose(s: State) -> None:
    """Leave the arm-optimal matching in `trial_arm_of`."""
    shape, scratch = (s.players, s.arms), s.player_scratch
    propose_by_arms(shape, s.arm_order, s.scores, seating(s), s.arm_cursor, scratch, s.trial_arm_of)


@inner
def players_propose(s: State) -> None:
    """Leave the player-optimal matching in `trial_arm_of`."""
    shape, order, place = (s.players, s.arms), s.arm_order, s.arm_position
    propose_by_players(
        shape, order, place, s.scores, seating(s), s.arm_cursor, s.arm_flags, s.trial_arm_of
    )


@inner
def rematch(s: State) -> None:
    s.propose_first()
    adopt_trial(s)


@hot
def trial_is_current(s: State) -> bool:
    same = True
    for i in range(s.players):
        same &= s.trial_arm_of[i] == s.arm_of[i]
    return same


@inner
def both_sides_agree(s: State) -> bool:
    """Whether player-proposing deferred acceptance also gives the recommendation."""
    players_propose(s)
    return trial_is_current(s)
