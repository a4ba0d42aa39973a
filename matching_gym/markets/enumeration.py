"""Lists a market's stable matchings."""

import itertools
from collections.abc import Iterator

import numpy as np

from ..core.state import Bools, Floats, Ints
from ..problem.seat_limits import Seating
from .stability import deferred_acceptance

_MOST_LISTED = 1000
# A few seconds' worth of search. A pass costs its pairs, plus overhead.
_MAX_WORK, _PASS_OVERHEAD = 1e8, 2000


class TooManyCandidates(ValueError):
    """The search gave up."""


def _best_other(table: Floats) -> Floats:
    """For each entry, the greatest of the rest of its row."""
    rows, favourite, left = np.arange(len(table)), table.argmax(axis=1), table.copy()
    best = np.repeat(table[rows, favourite][:, None], table.shape[1], axis=1)
    left[rows, favourite] = -np.inf
    best[rows, favourite] = left.max(axis=1)
    return best


class _Search:
    """Finds the matchings that are stable under ties or epsilon, where rotations do not apply.

    It branches on pairs, and prunes those that any completion would leave blocked. Dead ends can
    occur, so the work is bounded.

    `options` marks what each player may still get: an arm or, in the last column, none.
    A side is content with a partner whose `reach` is at least the other's mean.
    """

    def __init__(self, means: Floats, reach: Floats, seating: Seating) -> None:
        self.means, self.reach = means, reach
        self.seats, self.acceptable = seating.capacities, seating.allowed
        self.order = np.argsort(-means[1], axis=0, kind="stable")
        # In each arm's order: how many would do in place of a player, and how many outdo it.
        self.enough, self.better = np.empty((2, *means.shape[1:]), np.int64)
        for k, order in enumerate(self.order.T):
            self.enough[:, k] = np.searchsorted(-reach[1, order, k], -means[1, :, k], "right")
            self.better[:, k] = np.searchsorted(-means[1, order, k], -reach[1, :, k], "left")

    def _others_among(self, marked: Bools, first: Ints, counts_itself: Bools) -> Ints:
        running = np.take_along_axis(marked, self.order, 0).cumsum(axis=0)
        running = np.vstack([np.zeros_like(running[0]), running])
        return np.take_along_axis(running, first, 0) - (marked & counts_itself)

    def prune(self, options: Bools) -> Bools:
        """One pass. No option is left at a dead end."""
        means, reach, allowed = self.means, self.reach, options[:, :-1].copy()
        # Pairs that the side either gets or would switch to, whatever else it gets.
        player_wants = means[0] > _best_other(np.where(allowed, reach[0], -np.inf))
        reaches_itself = reach[1] >= means[1]
        arm_wants = self._others_among(allowed, self.enough, reaches_itself) < self.seats
        player_wants, arm_wants = player_wants & self.acceptable, arm_wants & self.acceptable
        allowed &= reach[0] >= _best_other(np.where(arm_wants, means[0], -np.inf))
        allowed &= self._others_among(player_wants, self.better, ~reaches_itself) < self.seats
        may_have_none = options[:, -1] & ~arm_wants.any(axis=1)
        settled = allowed & (allowed.sum(axis=1) + may_have_none == 1)[:, None]
        allowed &= settled | (settled.sum(axis=0) < self.seats)
        options = np.column_stack([allowed, may_have_none])
        dead = (
            not options.any(axis=1).all()
            or (settled.sum(axis=0) > self.seats).any()
            or (player_wants & arm_wants & ~allowed).any()
            or np.sum(~may_have_none) > np.minimum(self.seats, allowed.sum(axis=0)).sum()
        )
        return options & (not dead)

    def run(self) -> Iterator[Ints]:
        players, arms = self.acceptable.shape
        branches, work = [np.column_stack([self.acceptable, np.ones(players, np.bool_)])], 0
        while branches:
            options, size = branches.pop(), -1
            while size != (size := int(options.sum())) and size:
                options = self.prune(options)
                if (work := work + options.size + _PASS_OVERHEAD) > _MAX_WORK:
                    raise TooManyCandidates(
                        "ties or epsilon leave too many candidates to list the stable matchings"
                    )
            if size > players:
                i = np.argmax(options.sum(axis=1) > 1)
                favourite = np.where(options[i, :-1], self.means[0, i], -np.inf).argmax()
                taken = options.copy()
                taken[i] = np.arange(arms + 1) == favourite
                options[i, favourite] = False
                branches += [options, taken]
            elif size:
                yield np.where(options[:, -1], -1, options.argmax(axis=1))


def search_certifiable(means: Floats, two_sided: bool, seating: Seating) -> Iterator[Ints]:
    """The matchings that stay stable however a learning side's ties are broken."""
    reach = np.nextafter(means, -np.inf)
    reach[1] = reach[1] if two_sided else means[1]
    return _Search(means, reach, seating).run()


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
        reach = means + np.reshape([epsilon, epsilon * two_sided], (2, 1, 1))
        search = _Search(means, reach, seating).run()
    found = list(itertools.islice(search, _MOST_LISTED + 1))
    if len(found) > _MOST_LISTED:
        raise ValueError(
            f"the market has more than {_MOST_LISTED:,} stable matchings, "
            "which is the most that are listed"
        )
    return np.array(found)
