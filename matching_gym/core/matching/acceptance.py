"""Deferred acceptance and blocking pairs, on flat tables of players by arms.

Equal scores go to the lower index.
"""

import math

from ..._compiler import entry, hot, inner, prefetch
from ..state import Floats, Ints

# Whether the other two apply, each arm's capacity, and whether each pair is allowed.
Seating = tuple[int, Ints, Ints]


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


@hot
def propose_by_arms(
    shape: tuple[int, int],
    order: Ints,
    scores: Floats,
    seats: Seating,
    cursor: Ints,
    best: Floats,
    arm_of: Ints,
) -> None:
    """The arms propose down their `order`s, and the players choose by `scores`."""
    (players, arms), (limited, capacities, allowed) = shape, seats
    for i in range(players):
        arm_of[i] = -1
    for newcomer in range(arms):
        cursor[newcomer] = 0
        for _ in range(min(capacities[newcomer], players) if limited else 1):
            k = newcomer
            while k >= 0 and cursor[k] < players:
                i = order[k * players + cursor[k]]
                cursor[k] += 1
                # A refused arm comes back to its next choice, perhaps at once.
                prefetch(scores, order[k * players + min(cursor[k], players - 1)] * arms + k)
                score = scores[i * arms + k]
                if arm_of[i] < 0 or outranks(score, k, best[i], arm_of[i]):
                    if not limited or allowed[i * arms + k]:
                        best[i] = score
                        arm_of[i], k = k, arm_of[i]


@inner
def propose_by_players(
    shape: tuple[int, int],
    order: Ints,
    position: Ints,
    scores: Floats,
    seats: Seating,
    cutoff: Ints,
    filled: Ints,
    arm_of: Ints,
) -> None:
    """The players propose by `scores`, and the arms choose by their `order`s."""
    (players, arms), (limited, capacities, allowed) = shape, seats
    for k in range(arms):
        cutoff[k], filled[k] = players, 0
    for i in range(players):
        arm_of[i] = -1
    for newcomer in range(players):
        i = newcomer
        while i >= 0:
            # An arm that would refuse now would refuse later too, so only the others are asked.
            row, best = i * arms, -1
            for k in range(arms):
                if position[row + k] < cutoff[k] and (not limited or allowed[row + k]):
                    if best < 0 or scores[row + k] > scores[row + best]:
                        best = k
            arm_of[i], i = best, -1
            if best < 0:
                break
            capacity = capacities[best] if limited else 1
            filled[best] += 1
            if filled[best] > capacity:
                i = order[best * players + cutoff[best]]
                arm_of[i] = -1
            if filled[best] >= capacity:
                cutoff[best] -= 1
                while arm_of[order[best * players + cutoff[best]]] != best:
                    cutoff[best] -= 1


@entry
def match_tables(
    means: Floats,
    by_arms: bool,
    seats: Seating,
    space: Ints,
    arm_space: Ints,
    keys: Floats,
    arm_of: Ints,
) -> None:
    """Deferred acceptance from Python, on both sides' flat means. Both spaces have two rows."""
    shape = players, arms = len(arm_of), arm_space.shape[1]
    for k in range(arms):
        for i in range(players):
            keys[i] = means[1, i * arms + k]
        sort_best_first(keys, space[0], k * players, players)
        for place in range(players):
            space[1, space[0, k * players + place] * arms + k] = place
    if by_arms:
        propose_by_arms(shape, space[0], means[0], seats, arm_space[0], keys, arm_of)
    else:
        propose_by_players(
            shape, space[0], space[1], means[0], seats, arm_space[0], arm_space[1], arm_of
        )


@inner
def find_weakest_held(
    truth: Floats, arm_of: Ints, seats: Seating, filled: Ints, held: Floats
) -> None:
    """Write each full arm's least mean from a holder, and -inf for an arm with a free seat.

    `truth[0]` and `truth[1]` are the players' and the arms' means.
    """
    limited, capacities, _ = seats
    for k in range(truth.shape[2]):
        filled[k], held[k] = 0, math.inf
    for i in range(truth.shape[1]):
        k = arm_of[i]
        if k >= 0:
            filled[k], held[k] = filled[k] + 1, min(held[k], truth[1, i, k])
    for k in range(truth.shape[2]):
        if filled[k] < (capacities[k] if limited else 1):
            held[k] = -math.inf


@hot
def blocks(
    truth: Floats, i: int, k: int, arm: int, held: float, epsilon: float, two_sided: bool
) -> bool:
    """Whether player i, who has `arm`, and arm k, whose weakest gives `held`, would switch."""
    player_has = truth[0, i, arm] if arm >= 0 else -math.inf
    arm_slack = epsilon if two_sided else 0.0
    return truth[0, i, k] > player_has + epsilon and truth[1, i, k] > held + arm_slack


@inner
def greatest_gain(
    truth: Floats, arm_of: Ints, seats: Seating, filled: Ints, held: Floats, two_sided: bool
) -> float:
    """A matching's instability: the most that a pair would gain on every learning side, or 0."""
    (limited, _, allowed), arms, worst = seats, truth.shape[2], 0.0
    find_weakest_held(truth, arm_of, seats, filled, held)
    for i in range(truth.shape[1]):
        has = truth[0, i, arm_of[i]] if arm_of[i] >= 0 else -math.inf
        for k in range(arms):
            own, other = truth[0, i, k] - has, truth[1, i, k] - held[k]
            gain = min(own, other) if two_sided else own
            if (gain > worst) & (other > 0.0) and (not limited or allowed[i * arms + k]):
                worst = gain
    return worst


@entry
def fill_instabilities(
    truths: Floats,
    matchings: Ints,
    seats: Seating,
    filled: Ints,
    held: Floats,
    two_sided: bool,
    out: Floats,
) -> None:
    for row in range(len(truths)):
        for n in range(len(matchings)):
            out[n, row] = greatest_gain(truths[row], matchings[n], seats, filled, held, two_sided)


@entry
def count_blocking(
    truths: Floats,
    arm_of: Ints,
    seats: Seating,
    filled: Ints,
    held: Floats,
    epsilon: float,
    two_sided: bool,
    out: Floats,
) -> None:
    """Add to `out` under how many of these means each pair blocks."""
    for row in range(len(truths)):
        truth = truths[row]
        find_weakest_held(truth, arm_of, seats, filled, held)
        for i in range(out.shape[0]):
            for k in range(out.shape[1]):
                if seats[2][i * out.shape[1] + k]:
                    out[i, k] += blocks(truth, i, k, arm_of[i], held[k], epsilon, two_sided)
