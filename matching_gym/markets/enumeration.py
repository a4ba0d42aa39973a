"""Lists a market's stable matchings."""

import itertools
from collections.abc import Iterator

import numpy as np

from ..core.state import Floats, Ints
from .stability import deferred_acceptance, invert
from .weak_stability import search_weakly_stable

MAX_STABLE_MATCHINGS = 1000


def tied_rows(table: Floats) -> int:
    """How many rows have two equal values."""
    ordered = np.sort(table, axis=1)
    return int((ordered[:, 1:] == ordered[:, :-1]).any(axis=1).sum())


def has_ties(means: Floats, arms_count: bool = True) -> bool:
    return tied_rows(means[0]) > 0 or (arms_count and tied_rows(means[1].T) > 0)


def _rotated(means: Floats, arm_of: Ints) -> Iterator[Ints]:
    """The matchings one rotation away: a cycle of players, each moving to its next arm."""
    arms = np.arange(means.shape[2])
    holder_of = invert(arm_of, len(arms))
    suitors = (means[1] > means[1][holder_of, arms]) | (holder_of < 0)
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


def _walk_lattice(means: Floats) -> Iterator[Ints]:
    """With strict preferences, rotations lead from the player-optimal matching to all others."""
    waiting, seen = [deferred_acceptance(means, "players")], set()
    while waiting:
        yield (matching := waiting.pop())
        for moved in _rotated(means, matching):
            if moved.tobytes() not in seen:
                seen.add(moved.tobytes())
                waiting.append(moved)


def enumerate_stable(means: Floats, epsilon: float, two_sided: bool) -> Ints:
    strict = epsilon == 0 and not has_ties(means)
    search = (
        _walk_lattice(means)
        if strict
        else search_weakly_stable(
            means,
            epsilon,
            two_sided,
            np.ones(means.shape[2], np.int64),
            np.ones(means.shape[1:], np.bool_),
        )
    )
    found = list(itertools.islice(search, MAX_STABLE_MATCHINGS + 1))
    if len(found) > MAX_STABLE_MATCHINGS:
        raise ValueError(
            f"the market has more than {MAX_STABLE_MATCHINGS:,} stable matchings, "
            "which is the most that are listed"
        )
    return np.array(found)
