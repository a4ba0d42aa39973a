"""Looks among the empirically stable matchings for the one that is cheapest to certify."""

import math
from typing import TYPE_CHECKING

from ..._compiler import hot, inner
from ..matching.recommendation import arms_propose, trial_is_current
from ..needs import rate
from ..randomness import derive
from ..state import Ints

if TYPE_CHECKING:
    from .schedule import Schedule

# Each matching costs a pass over the pairs, so large markets try only a few.
_WORK = 2**15


@hot
def _would_switch(s: "Schedule", i: int, k: int, holder: int) -> bool:
    """Whether arm k would take player i, with its ties broken by the current turn."""
    if holder < 0:
        return True
    own = s.scores[s.pairs + i * s.arms + k]
    other = s.scores[s.pairs + holder * s.arms + k]
    if own != other:
        return own > other
    return derive(s.tie_turns[k], i) < derive(s.tie_turns[k], holder)


@inner
def _favourite_taker(s: "Schedule", i: int) -> int:
    """Player i's favourite among the arms that would switch to it, in the trial matching."""
    best, row = -1, i * s.arms
    for k in range(s.arms):
        if best < 0 or s.scores[row + k] > s.scores[row + best]:
            if k != s.trial_arm_of[i] and s.allows(row + k):
                if _would_switch(s, i, k, s.trial_holder_of[k]):
                    best = k
    return best


@inner
def find_weakest(s: "Schedule", arm_of: Ints, weakest: Ints) -> None:
    """Write each full arm's weakest holder under a matching, and -1 for the other arms."""
    for k in range(s.arms):
        weakest[k], s.arm_flags[k] = -1, 0
    for i in range(s.players):
        k = arm_of[i]
        if k >= 0:
            s.arm_flags[k] += 1
            if weakest[k] < 0 or _would_switch(s, weakest[k], k, i):
                weakest[k] = i
    for k in range(s.arms):
        if s.arm_flags[k] < s.holders(k):
            weakest[k] = -1


@inner
def _try_player_optimal(s: "Schedule") -> None:
    for i in range(s.players):
        s.trial_arm_of[i] = -1
    find_weakest(s, s.trial_arm_of, s.trial_holder_of)
    for newcomer in range(s.players):
        i = newcomer
        while i >= 0:
            k = s.trial_arm_of[i] = _favourite_taker(s, i)
            if k < 0:
                break
            s.trial_holder_of[k], i = i, s.trial_holder_of[k]
            if i >= 0:
                s.trial_arm_of[i] = -1
            if s.has_seats:
                find_weakest(s, s.trial_arm_of, s.trial_holder_of)


@inner
def _rotate(s: "Schedule", first: int) -> bool:
    """Move the trial matching one rotation towards the arms' best. False if it is there."""
    for i in range(s.players):
        s.visits[i] = -1
    for walk in range(s.players):
        i = (first + walk) % s.players
        while i >= 0 and s.visits[i] < 0:
            s.visits[i] = walk
            k = s.next_arm[i] = _favourite_taker(s, i) if s.trial_arm_of[i] >= 0 else -1
            i = s.trial_holder_of[k] if k >= 0 else -1
        if i >= 0 and s.visits[i] == walk:
            while s.trial_arm_of[i] != s.next_arm[i]:
                k = s.trial_arm_of[i] = s.next_arm[i]
                i = s.trial_holder_of[k]
            find_weakest(s, s.trial_arm_of, s.trial_holder_of)
            return True
    return False


@inner
def _trial_cost(s: "Schedule", less_progress: bool) -> float:
    """Roughly the samples that the trial matching needs, for each unit of evidence."""
    total = 0.0
    find_weakest(s, s.trial_arm_of, s.trial_holder_of)
    for i in range(s.players):
        s.hardest[i] = 0.0
    for i in range(s.players):
        own = s.trial_arm_of[i]
        for k in range(s.arms):
            pair, j = i * s.arms + k, s.trial_holder_of[k]
            of_player = of_arm = 0.0
            if k == own or not s.allows(pair):
                continue
            if j >= 0 and s.two_sided:
                of_arm = rate(s, s.pairs, j * s.arms + k, pair)
            elif j >= 0 and s.scores[s.pairs + j * s.arms + k] >= s.scores[s.pairs + pair]:
                continue
            if own >= 0:
                of_player = rate(s, 0, i * s.arms + own, pair)
            left = min(max(1.0 - s.clearances[pair], 0.0), 1.0) if less_progress else 1.0
            cost = left / max(of_player + of_arm, 1e-300)
            # Challenges share their leader's samples, so each leader pays for its hardest.
            leader = i if of_player >= of_arm else j
            s.hardest[leader] = max(s.hardest[leader], cost)
            total += cost
    for i in range(s.players):
        total += s.hardest[i]
    return total


@inner
def finds_cheaper(s: "Schedule", share: float, less_progress: bool) -> bool:
    """Whether a matching costs under this share of the recommendation. It is left as the trial.

    It looks along one chain of rotations. The chain and the arms' tie-breaks vary with time.
    """
    for k in range(s.arms):
        s.tie_turns[k] = derive(s.samples, k)
    _try_player_optimal(s)
    least, turns = math.inf, _WORK // s.pairs
    for turn in range(turns + 2):
        cost = math.inf if trial_is_current(s) else _trial_cost(s, False)
        if cost < least:
            least = cost
            for i in range(s.players):
                s.cheapest_arm_of[i] = s.trial_arm_of[i]
        if turn == turns:
            arms_propose(s)
        elif turn < turns and not _rotate(s, derive(s.samples, -turn) % s.players):
            break
    if least == math.inf:
        return False
    for i in range(s.players):
        s.trial_arm_of[i] = s.arm_of[i]
    current = _trial_cost(s, less_progress)
    for i in range(s.players):
        s.trial_arm_of[i] = s.cheapest_arm_of[i]
    return least < share * current
