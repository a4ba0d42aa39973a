"""Installs the recommendation, and keeps it up to date with the scores."""

import math

from ..._compiler import hot, inner
from ..challenges import arm_leader, refresh_one, refresh_row, speaks
from ..state import PLAYER, State
from .acceptance import Seating, outranks, propose_by_arms, propose_by_players, sort_best_first


@hot
def cutoff(s: State, k: int, holder: int) -> int:
    """The place in arm k's order above which it would switch."""
    return s.arm_position[holder * s.arms + k] if holder >= 0 else s.players


@hot
def is_suitor(s: State, i: int, k: int) -> bool:
    """Whether arm k would switch to player i."""
    if s.has_seats and s.arm_of[i] == k:
        return False
    if s.holder_of[k] < 0:
        return True
    return s.arm_position[i * s.arms + k] < s.arm_position[arm_leader(s, k)]


@hot
def prefers(s: State, i: int, k: int, other: int) -> bool:
    row = i * s.arms
    return other < 0 or outranks(s.scores[row + k], k, s.scores[row + other], other)


@hot
def best_suitor(s: State, i: int) -> int:
    best, top, row = -1, -math.inf, i * s.arms
    for slot in range(row, row + s.rival_count[i]):
        pair = s.rivals[slot]
        if (_has_few_rivals(s) and not s.has_seats) or is_suitor(s, i, pair - row):
            if (best < 0) | (s.scores[pair] > top):
                best, top = pair - row, s.scores[pair]
    return best


@hot
def reposition(s: State, i: int, k: int) -> tuple[int, int]:
    """Move player i to its place in arm k's order. Returns the old and the new place."""
    start, score = k * s.players, s.scores[s.pairs + i * s.arms + k]
    old = place = s.arm_position[i * s.arms + k]
    for direction in (-1, 1):
        while 0 <= place + direction < s.players:
            j = s.arm_order[start + place + direction]
            if outranks(score, i, s.scores[s.pairs + j * s.arms + k], j) != (direction < 0):
                break
            s.arm_order[start + place] = j
            s.arm_position[j * s.arms + k] = place
            place += direction
    s.arm_order[start + place] = i
    s.arm_position[i * s.arms + k] = place
    return old, place


@inner
def sort_arm_orders(s: State) -> None:
    """One-sided, the arms' scores also become minus their ranks: all that a policy may know."""
    keys = s.player_scratch
    for k in range(s.arms):
        for i in range(s.players):
            keys[i] = s.scores[s.pairs + i * s.arms + k]
        sort_best_first(keys, s.arm_order, k * s.players, s.players)
        rank = 0
        for place in range(s.players):
            pair = s.arm_order[k * s.players + place] * s.arms + k
            s.arm_position[pair] = place
            if not s.two_sided:
                rank = place if keys[place] < keys[rank] else rank
                s.scores[s.pairs + pair] = -rank


@hot
def _has_few_rivals(s: State) -> bool:
    return not (s.two_sided or s.every_arm_challenges or s.has_goal)


@inner
def _set_rival(s: State, i: int, pair: int, is_rival: bool) -> None:
    """Add a pair to its player's rivals, or take it out."""
    if not s.allows(pair):
        return
    row = i * s.arms
    slot = end = row + s.rival_count[i]
    if is_rival:
        while slot > row and s.rivals[slot - 1] > pair:
            s.rivals[slot] = s.rivals[slot - 1]
            slot -= 1
        s.rivals[slot] = pair
    else:
        for slot in range(row, end - 1):
            if s.rivals[slot] >= pair:
                s.rivals[slot] = s.rivals[slot + 1]
    s.rival_count[i] += 1 if is_rival else -1


@inner
def _swap_in_trial(s: State) -> None:
    """Exchange the matching with the trial one, so that the old one stays at hand."""
    for k in range(s.arms):
        s.trial_holder_of[k], s.holder_of[k] = s.holder_of[k], -1
    for i in range(s.players):
        s.trial_arm_of[i], s.arm_of[i] = s.arm_of[i], s.trial_arm_of[i]
    s.seat_players()


@inner
def install_trial(s: State) -> None:
    """Make `trial_arm_of` the recommendation of a state that is being rebuilt."""
    _swap_in_trial(s)
    for pair in range(s.pairs):
        s.sides[pair], s.index[pair], s.pulls[pair] = 0, math.inf, 0.0
        s.outdate(pair)
    for i in range(s.players):
        s.rival_count[i] = 0
    for k in range(s.arms):
        for place in range(cutoff(s, k, s.holder_of[k]) if _has_few_rivals(s) else s.players):
            i = s.arm_order[k * s.players + place]
            _set_rival(s, i, i * s.arms + k, True)
    for i in range(s.players):
        s.runner_up[i] = best_suitor(s, i)
        refresh_row(s, i)


@hot
def _stays_silent(s: State, pair: int, k: int) -> bool:
    """Whether a change of arm k's holders leaves a challenge as it was."""
    if s.sides[pair] != PLAYER or s.has_goal or s.holder_of[k] < 0:
        return False
    return not speaks(s, s.pairs, arm_leader(s, k), pair)


@inner
def recommend_trial(s: State) -> None:
    """Make `trial_arm_of` the recommendation, refreshing the challenges that this changes."""
    _swap_in_trial(s)
    stale = -2  # marks a runner-up that must be found again
    for k in range(s.arms):
        s.arm_flags[k] = s.holder_of[k] != s.trial_holder_of[k]
    for i in range(s.players * s.has_seats):
        if s.arm_of[i] != s.trial_arm_of[i]:
            s.runner_up[i] = stale
            for k in s.arm_of[i], s.trial_arm_of[i]:
                if k >= 0:
                    s.arm_flags[k] = 1
    for k in range(s.arms):
        if not s.arm_flags[k]:
            continue
        old, new = cutoff(s, k, s.trial_holder_of[k]), cutoff(s, k, s.holder_of[k])
        for place in range(min(old, new), max(old, new)):
            i = s.arm_order[k * s.players + place]
            if _has_few_rivals(s):
                _set_rival(s, i, i * s.arms + k, new > old)
                refresh_one(s, i, k)
            if s.runner_up[i] == k:
                s.runner_up[i] = stale
            elif s.runner_up[i] != stale and new > old and s.allows(i * s.arms + k):
                if s.arm_of[i] != k and prefers(s, i, k, s.runner_up[i]):
                    s.runner_up[i] = k
        if _has_few_rivals(s):
            # Those who are tied with the better holder become challenges, or cease to be.
            place = min(old, new, s.players - 1)
            level = s.scores[s.pairs + s.arm_order[k * s.players + place] * s.arms + k]
            for tied in range(int(-level), place):
                refresh_one(s, s.arm_order[k * s.players + tied], k)
        else:
            for i in range(s.players):
                pair = i * s.arms + k
                if s.allows(pair) and not (s.has_seats and _stays_silent(s, pair, k)):
                    refresh_one(s, i, k)
    for i in range(s.players):
        if s.runner_up[i] == stale:
            s.runner_up[i] = best_suitor(s, i)
        if s.arm_of[i] != s.trial_arm_of[i]:
            refresh_row(s, i)


# When the arm-proposing matching of the scores changes.
#
# A matching is the arm-optimal stable one exactly when no player prefers its runner-up to its
# match, and the arrows from each player to its runner-up's weakest holder form no cycle (that is a
# rotation that the arms would gain by). A sample moves few arrows, so checking those is enough, and
# deferred acceptance runs again only when the matching does change.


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
    recommend_trial(s)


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
