"""Keeps the arm-proposing matching of the scores up to date.

A matching is the arm-optimal stable one exactly when no player prefers its runner-up to its
match, and the arrows from each player to its runner-up's holder form no cycle (a cycle is a
rotation that the arms would gain by). A sample moves few arrows, so checking those is enough,
and deferred acceptance runs again only when the matching does change.
"""

from .acceptance import outranks, propose
from .jit import hot, inner
from .matching import adopt_trial, best_suitor, is_suitor, prefers, reposition
from .state import State


@inner
def _review(s: State, i: int) -> bool:
    """Update player i's runner-up. True when the matching has to change."""
    before = s.runner_up[i]
    best = s.runner_up[i] = best_suitor(s, i)
    if best >= 0 and prefers(s, i, best, s.arm_of[i]):
        return True
    if best == before:
        return False
    for _ in range(min(s.players, s.arms)):
        if best < 0 or s.holder_of[best] < 0:
            break
        if s.holder_of[best] == i:
            return True
        best = s.runner_up[s.holder_of[best]]
    return False


@hot
def is_outdated(s: State, i: int, k: int) -> bool:
    """Take in new scores of pair (i, k). True when the matching has to change."""
    old, new = reposition(s, i, k) if s.two_sided else (0, 0)
    runner_up = s.runner_up[i]
    if s.arm_of[i] != k:
        if k == runner_up or (is_suitor(s, i, k) & prefers(s, i, k, runner_up)):
            return _review(s, i)
        return False
    outdated = runner_up >= 0 and prefers(s, i, runner_up, k)
    if old != new:
        for place in range(min(old, new), max(old, new) + 1):
            outdated |= _review(s, s.arm_order[k * s.players + place])
    return outdated


@inner
def arms_propose(s: State) -> None:
    """Leave the arm-optimal matching in `trial_arm_of`."""
    order, scratch = s.arm_order, s.player_scratch
    propose(s.players, s.arms, order, s.scores, s.arm_cursor, scratch, s.trial_arm_of)


@inner
def rematch(s: State) -> None:
    arms_propose(s)
    adopt_trial(s)


@inner
def players_propose(s: State) -> None:
    """Leave the player-optimal matching in `trial_arm_of`."""
    held = s.trial_holder_of
    for k in range(s.arms):
        held[k] = -1
    for newcomer in range(s.players):
        i = newcomer
        while i >= 0:
            # An arm that would refuse now would refuse later too, so only the others are asked.
            row, best = i * s.arms, -1
            for k in range(s.arms):
                if held[k] < 0 or s.arm_position[row + k] < s.arm_position[held[k] * s.arms + k]:
                    if best < 0 or outranks(s.scores[row + k], k, s.scores[row + best], best):
                        best = k
            s.trial_arm_of[i] = best
            if best < 0:
                break
            held[best], i = i, held[best]


@inner
def both_sides_agree(s: State) -> bool:
    """Whether player-proposing deferred acceptance also gives the recommendation."""
    players_propose(s)
    for i in range(s.players):
        if s.trial_arm_of[i] != s.arm_of[i]:
            return False
    return True
