"""Deferred acceptance and blocking pairs, on flat tables of players by arms.

One side's view of a table is a pair of strides: (arms, 1) for players, (1, arms) for arms.
Equal scores go to the lower index.
"""

import math

from .jit import entry, hot, inner
from .state import Bools, Floats, Ints


@hot
def outranks(score: float, who: int, other_score: float, other: int) -> bool:
    return (score > other_score) | ((score == other_score) & (who < other))


@inner
def sort_choices(
    choosers: int, options: int, scores: Floats, strides: tuple[int, int], order: Ints
) -> None:
    """Write each chooser's options to `order`, best first, by Shell sort."""
    for chooser in range(choosers):
        start, base = chooser * options, chooser * strides[0]
        for option in range(options):
            order[start + option] = option
        gap = options
        while gap > 1:
            gap = gap // 3 + 1 if gap > 8 else 1
            for slot in range(start + gap, start + options):
                option = order[slot]
                score = scores[base + option * strides[1]]
                while slot - gap >= start:
                    above = order[slot - gap]
                    if outranks(scores[base + above * strides[1]], above, score, option):
                        break
                    order[slot] = above
                    slot -= gap
                order[slot] = option


@inner
def propose(
    proposers: int,
    receivers: int,
    order: Ints,
    receiver_scores: Floats,
    strides: tuple[int, int],
    cursor: Ints,
    held: Ints,
) -> None:
    """Write to `held` the proposer that each receiver ends with, or -1."""
    for receiver in range(receivers):
        held[receiver] = -1
    for newcomer in range(proposers):
        cursor[newcomer] = 0
        free = newcomer
        while free >= 0 and cursor[free] < receivers:
            receiver = order[free * receivers + cursor[free]]
            cursor[free] += 1
            rival, base = held[receiver], receiver * strides[1]
            if rival < 0 or outranks(
                receiver_scores[base + free * strides[0]],
                free,
                receiver_scores[base + rival * strides[0]],
                rival,
            ):
                held[receiver] = free
                free = rival


@entry
def match_tables(
    proposer_scores: Floats, receiver_scores: Floats, order: Ints, cursor: Ints, held: Ints
) -> None:
    """Deferred acceptance from Python, on flat tables of proposers by receivers."""
    proposers, receivers = len(cursor), len(held)
    sort_choices(proposers, receivers, proposer_scores, (receivers, 1), order)
    propose(proposers, receivers, order, receiver_scores, (receivers, 1), cursor, held)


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
