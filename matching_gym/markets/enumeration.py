"""Lists a market's stable matchings."""

import itertools
from collections.abc import Iterator

import numpy as np

from ..core.state import Bools, Floats, Ints
from ..problem.seat_limits import Seating
from .stability import deferred_acceptance
from .weak_stability import search_weakly_stable

MAX_STABLE_MATCHINGS = 1000


def tied_rows(table: Floats, allowed: Bools) -> int:
    """How many rows have two equal values among their allowed pairs."""
    ordered = np.sort(table if allowed.all() else np.where(allowed, table, np.nan), axis=1)
    return int((ordered[:, 1:] == ordered[:, :-1]).any(axis=1).sum())


def has_ties(means: Floats, allowed: Bools, arms_count: bool = True) -> bool:
    return tied_rows(means[0], allowed) > 0 or (arms_count and tied_rows(means[1].T, allowed.T) > 0)


def _rotated(means: Floats, arm_of: Ints, seating: Seating) -> Iterator[Ints]:
    """The matchings one rotation away: a cycle of players, each moving to its next arm."""
    arms = np.arange(means.shape[2])
    held = arm_of[:, None] == arms
    weakest = np.where(held, means[1], np.inf).argmin(axis=0)
    holder_of = np.where(held.sum(axis=0) < np.maximum(seating.capacities, 1), -1, weakest)
    suitors = ((means[1] > means[1][holder_of, arms]) | (holder_of < 0)) & seating.allowed & ~held
    next_arm = np.where(suitors, means[0], -np.inf).argmax(axis=1)
    successor = np.where(suitors.any(axis=1), holder_of[next_arm], -1).tolist()
    seen = {-1}
    for player in range(len(arm_of)):
        path = []
        while player not in seen:
            seen.add(player)
            path.append(player)
            player = successor[player]
        if player in path:
            cycle, moved = path[path.index(player) :], arm_of.copy()
            moved[cycle] = next_arm[cycle]
            yield moved


def _walk_lattice(means: Floats, seating: Seating) -> Iterator[Ints]:
    """With strict preferences, rotations lead from the player-optimal matching to all others."""
    waiting, seen = [deferred_acceptance(means, "players", seating)], set()
    while waiting:
        yield (matching := waiting.pop())
        for moved in _rotated(means, matching, seating):
            if moved.tobytes() not in seen:
                seen.add(moved.tobytes())
                waiting.append(moved)


def enumerate_stable(means: Floats, epsilon: float, two_sided: bool, seating: Seating) -> Ints:
    if epsilon == 0 and not has_ties(means, seating.allowed):
        search = _walk_lattice(means, seating)
    else:
        search = search_weakly_stable(means, epsilon, two_sided, seating)
    found = list(itertools.islice(search, MAX_STABLE_MATCHINGS + 1))
    if len(found) > MAX_STABLE_MATCHINGS:
        raise ValueError(
            f"the market has more than {MAX_STABLE_MATCHINGS:,} stable matchings, "
            "which is the most that are listed"
        )
    return np.array(found)
