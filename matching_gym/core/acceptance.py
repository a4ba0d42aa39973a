"""Deferred acceptance and blocking pairs, on flat tables of players by arms.

Equal scores go to the lower index.
"""

import math

from .jit import entry, hot, inner
from .lowering import prefetch
from .state import Bools, Floats, Ints


@hot
def outranks(score: float, who: int, other_score: float, other: int) -> bool:
    return (score > other_score) | ((score == other_score) & (who < other))


@inner
def sort_best_first(keys: Floats, order: Ints, start: int, size: int) -> None:
    """Sort `keys` by Shell's method, and write their first places to `order` from `start` on."""
    for place in range(size):
        order[start + place] = place
    gap = size
    while gap > 1:
        gap = gap * 2 // 5 if gap > 8 else 1
        for place in range(gap, size):
            key, who = keys[place], order[start + place]
            while place >= gap:
                above = place - gap
                if outranks(keys[above], order[start + above], key, who):
                    break
                keys[place], order[start + place] = keys[above], order[start + above]
                place = above
            keys[place], order[start + place] = key, who


@inner
def propose(
    players: int, arms: int, order: Ints, scores: Floats, cursor: Ints, best: Floats, arm_of: Ints
) -> None:
    """The arms propose down their `order`s, and the players choose by `scores`."""
    for i in range(players):
        arm_of[i] = -1
    for newcomer in range(arms):
        cursor[newcomer] = 0
        k = newcomer
        while k >= 0 and cursor[k] < players:
            i = order[k * players + cursor[k]]
            cursor[k] += 1
            # A refused arm comes back to its next choice, perhaps at once.
            prefetch(scores, order[k * players + min(cursor[k], players - 1)] * arms + k)
            score = scores[i * arms + k]
            if arm_of[i] < 0 or outranks(score, k, best[i], arm_of[i]):
                best[i] = score
                arm_of[i], k = k, arm_of[i]


@entry
def match_tables(
    receiver_scores: Floats,
    proposer_scores: Floats,
    order: Ints,
    cursor: Ints,
    best: Floats,
    held: Ints,
) -> None:
    """Deferred acceptance from Python, on flat tables of receivers by proposers."""
    receivers, proposers = len(held), len(cursor)
    for k in range(proposers):
        for i in range(receivers):
            best[i] = proposer_scores[i * proposers + k]
        sort_best_first(best, order, k * receivers, receivers)
    propose(receivers, proposers, order, receiver_scores, cursor, best, held)


@inner
def blocks(
    truth: Floats, i: int, k: int, arm: int, holder: int, epsilon: float, two_sided: bool
) -> bool:
    """Whether player i, who has `arm`, and arm k, which has `holder`, would both switch.

    `truth[0]` and `truth[1]` are the players' and the arms' means.
    """
    player_has = truth[0, i, arm] if arm >= 0 else -math.inf
    arm_has = truth[1, holder, k] if holder >= 0 else -math.inf
    arm_slack = epsilon if two_sided else 0.0
    return truth[0, i, k] > player_has + epsilon and truth[1, i, k] > arm_has + arm_slack


@entry
def mark_blocking(
    truth: Floats, arm_of: Ints, holder_of: Ints, epsilon: float, two_sided: bool, out: Bools
) -> None:
    for i in range(len(arm_of)):
        for k in range(len(holder_of)):
            out[i, k] = blocks(truth, i, k, arm_of[i], holder_of[k], epsilon, two_sided)
