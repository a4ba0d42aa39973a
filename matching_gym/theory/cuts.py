"""The cheapest allocation by cutting planes, where one-leader-at-a-time descent would stall.

An index is concave and homogeneous in the counts, so its gradient anywhere gives a linear
constraint that it implies. A linear program over such cuts closes in on the optimum from below.
"""

from typing import Any

import numpy as np

from ..analysis.challenges import read_states
from ..core.state import Bools, Floats, Ints
from ..problem import Problem
from ..problem.building import state_at
from . import kernels

_TOLERANCE, _PASSES = 1e-6, 200
# The last cuts are nearly parallel, which can defeat the solver. This is then near enough.
_FALLBACK_TOLERANCE = 1e-3


def _constraints(problem: Problem, means: Floats, matching: Ints) -> Ints:
    """A row for each challenge and holder: the challenger, and its two leaders or -1."""
    seen, rows = read_states(state_at(problem, means, matching=matching)), []
    for pair in np.flatnonzero(seen.challenges).tolist():
        k = pair % problem.arms
        holders = np.flatnonzero(matching == k) * problem.arms + k
        for holder in holders if seen.arm_leaders[pair] >= 0 else [-1]:
            rows.append((pair, seen.player_leaders[pair], holder))
    return np.array(rows, np.int64).reshape(-1, 3)


def busiest_load(problem: Problem, counts: Floats) -> float:
    """The rounds that these counts need: the most of any player, or of any seat of an arm."""
    seats = np.maximum(problem.seating.capacities, 1)
    return float(max(counts.sum(axis=1).max(), (counts.sum(axis=0) / seats).max()))


def allocate_by_cuts(
    problem: Problem, means: Floats, matching: Ints, rounds: bool
) -> tuple[Floats, float]:
    """The counts, and by what share their cost may exceed the least. No challenge may be tied."""
    from scipy import sparse
    from scipy.optimize import linprog

    rows, pairs = _constraints(problem, means, matching), problem.pairs
    if not len(rows):
        return np.zeros(problem.shape), 0.0
    state, present = state_at(problem, means, matching=matching), rows >= 0
    columns = np.where(present, rows, rows[:, :1])

    def gradients(counts: Floats) -> Floats:
        found = np.zeros(rows.shape)
        for side in 0, 1:
            used = present[:, 1 + side]
            slopes, both = np.empty((used.sum(), 2)), [1 + side, 0]
            kernels.read_slopes(
                state,
                rows[used][:, both].copy() + side * pairs,
                counts[used][:, both].copy(),
                slopes,
            )
            found[used, 1 + side] = slopes[:, 0]
            found[used, 0] += slopes[:, 1]
        return found

    def as_matrix(slopes: Floats, chosen: Bools) -> Any:
        places = np.arange(chosen.sum()).repeat(3), columns[chosen].ravel()
        return sparse.coo_array((-unit * slopes[chosen].ravel(), places), (chosen.sum(), pairs + 1))

    every = np.ones(len(rows), np.bool_)
    unit = 1 / gradients(np.ones(rows.shape)).sum(axis=1).min()  # keeps the variables near 1
    cuts = [as_matrix(gradients(every[:, None] * [r, 1.0, 1.0]), every) for r in (0.01, 0.2, 1, 5)]
    # The last variable is the number of rounds, which bounds every load.
    by_player = sparse.kron(sparse.eye_array(problem.players), np.ones((1, problem.arms)))
    by_seat = sparse.kron(
        np.ones((1, problem.players)),
        sparse.diags_array(1 / np.maximum(problem.seating.capacities, 1)),
    )
    loads = sparse.hstack([sparse.vstack([by_player, by_seat]), -np.ones((sum(problem.shape), 1))])
    cost = np.append(np.full(pairs, 1e-7 if rounds else 1.0), float(rounds))
    indexes = np.zeros(1)
    for _ in range(_PASSES):
        matrix = sparse.vstack([loads, *cuts])
        limits = np.where(np.arange(matrix.shape[0]) < loads.shape[0], 0.0, -1.0)
        if (found := linprog(cost, matrix, limits)).x is None:
            if indexes.min() >= 1 - _FALLBACK_TOLERANCE:
                break
            raise ValueError(f"no lower bound was found for this market: {found.message}")
        counts = unit * np.maximum(found.x[:pairs], 0)
        near = counts[columns] + 1e-9 * counts[columns].max(axis=1, keepdims=True)
        indexes = ((slopes := gradients(near)) * near).sum(axis=1)
        if indexes.min() >= 1 - _TOLERANCE:
            break
        cuts.append(as_matrix(slopes, indexes < 1 - 0.1 * _TOLERANCE))
    return (counts / indexes.min()).reshape(problem.shape), float(1 / indexes.min() - 1)
