"""Keeps the arm-proposing matching of the scores up to date.

A matching is the arm-optimal stable one exactly when no player prefers its runner-up to its
match, and the arrows from each player to its runner-up's holder form no cycle (a cycle is a
rotation that the arms would gain by). A sample moves few arrows, so checking those is enough,
and deferred acceptance runs again only when the matching does change.
"""

from .acceptance import outranks, propose, sort_choices
from .challenges import arm_leader, refresh_column, refresh_row
from .jit import hot, inner
from .state import EVERYTHING, State


@hot
def _is_suitor(s: State, i: int, k: int) -> bool:
    """Whether arm k would switch to player i."""
    if s.holder_of[k] < 0:
        return True
    return s.arm_position[i * s.arms + k] < s.arm_position[arm_leader(s, k)]


@hot
def _prefers(s: State, i: int, k: int, other: int) -> bool:
    row = i * s.arms
    return other < 0 or outranks(s.player_scores[row + k], k, s.player_scores[row + other], other)


@hot
def _best_suitor(s: State, i: int) -> int:
    best = -1
    for k in range(s.arms):
        if _is_suitor(s, i, k) and _prefers(s, i, k, best):
            best = k
    return best


@inner
def _review(s: State, i: int) -> bool:
    """Update player i's runner-up. True when the matching has to change."""
    before = s.runner_up[i]
    best = s.runner_up[i] = _best_suitor(s, i)
    if best >= 0 and _prefers(s, i, best, s.arm_of[i]):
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
def _reposition(s: State, i: int, k: int) -> tuple[int, int]:
    """Move player i to its place in arm k's order. Returns the old and the new place."""
    start, score = k * s.players, s.arm_scores[i * s.arms + k]
    old = place = s.arm_position[i * s.arms + k]
    for direction in (-1, 1):
        while 0 <= place + direction < s.players:
            j = s.arm_order[start + place + direction]
            if outranks(score, i, s.arm_scores[j * s.arms + k], j) != (direction < 0):
                break
            s.arm_order[start + place] = j
            s.arm_position[j * s.arms + k] = place
            place += direction
    s.arm_order[start + place] = i
    s.arm_position[i * s.arms + k] = place
    return old, place


@hot
def is_outdated(s: State, i: int, k: int) -> bool:
    """Take in new scores of pair (i, k). True when the matching has to change."""
    old, new = _reposition(s, i, k) if s.two_sided else (0, 0)
    runner_up = s.runner_up[i]
    if s.arm_of[i] != k:
        if k == runner_up or (_is_suitor(s, i, k) & _prefers(s, i, k, runner_up)):
            return _review(s, i)
        return False
    if old != new:
        for place in range(min(old, new), max(old, new) + 1):
            if _review(s, s.arm_order[k * s.players + place]):
                return True
    return runner_up >= 0 and _prefers(s, i, runner_up, k)


@inner
def sort_arm_orders(s: State) -> None:
    sort_choices(s.arms, s.players, s.arm_scores, (1, s.arms), s.arm_order)
    for k in range(s.arms):
        for place in range(s.players):
            s.arm_position[s.arm_order[k * s.players + place] * s.arms + k] = place


@inner
def adopt_trial(s: State) -> None:
    """Make `trial_arm_of` the recommendation, refreshing the challenges that this changes."""
    for k in range(s.arms):
        s.trial_holder_of[k], s.holder_of[k] = s.holder_of[k], -1
    for i in range(s.players):
        s.trial_arm_of[i], s.arm_of[i] = s.arm_of[i], s.trial_arm_of[i]
        if s.arm_of[i] >= 0:
            s.holder_of[s.arm_of[i]] = i
    for i in range(s.players):
        s.runner_up[i] = _best_suitor(s, i)
        if s.arm_of[i] != s.trial_arm_of[i]:
            refresh_row(s, i)
    for k in range(s.arms):
        if s.holder_of[k] != s.trial_holder_of[k]:
            refresh_column(s, k)
    s.change = EVERYTHING


@inner
def rematch(s: State) -> None:
    strides = (1, s.arms)
    propose(s.arms, s.players, s.arm_order, s.player_scores, strides, s.arm_cursor, s.trial_arm_of)
    adopt_trial(s)


@inner
def both_sides_agree(s: State) -> bool:
    """Whether player-proposing deferred acceptance also gives the recommendation."""
    strides, held = (s.arms, 1), s.trial_holder_of
    sort_choices(s.players, s.arms, s.player_scores, strides, s.player_order)
    propose(s.players, s.arms, s.player_order, s.arm_scores, strides, s.player_cursor, held)
    for k in range(s.arms):
        if held[k] != s.holder_of[k]:
            return False
    return True
