"""The lower bound on the samples of any delta-correct algorithm."""

import dataclasses
import functools
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..analysis.challenges import read_states
from ..core.state import BOTH, Bools, Floats, Ints
from ..markets.market import Market
from ..markets.sources import MarketLike, fixed_market
from ..markets.stability import check_matching
from ..markets.ties import refuse_ties
from ..problem import Problem
from ..problem.building import States, state_at
from . import allocation

# The cheapest allocation by cutting planes, where one-leader-at-a-time descent would stall.
#
# An index is concave and homogeneous in the counts, so its gradient anywhere gives a linear
# constraint that it implies. A linear program over such cuts closes in on the optimum from below.


_CUT_TOLERANCE, _PASSES = 1e-6, 200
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
            allocation.read_slopes(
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
        if indexes.min() >= 1 - _CUT_TOLERANCE:
            break
        cuts.append(as_matrix(slopes, indexes < 1 - 0.1 * _CUT_TOLERANCE))
    return (counts / indexes.min()).reshape(problem.shape), float(1 / indexes.min() - 1)


_TOLERANCE, _SWEEPS = 1e-10, 20_000


@dataclasses.dataclass(frozen=True)
class LowerBound:
    """The characteristic time T* and the allocation that attains it.

    Attributes:
        characteristic_time: T*; 0 when the market has no challenge.
        weights: The optimal share of each (player, arm) pair; all 0 when T* is 0.
        matching: The stable matching that is cheapest to certify.
        stable_matchings: How many were compared. Beyond one, the bound is asymptotic only.
        index_residual: The largest distance of a challenge's index from 1, at `T* * weights`.
        anchor_residual: The largest distance of an anchor from 0. A leader of weight 0 counts
            only if its anchor is positive. With capacities two-sided, or in rounds, it is instead
            the share by which T* may be too high.
    """

    characteristic_time: float
    weights: Floats
    matching: Ints
    stable_matchings: int
    index_residual: float
    anchor_residual: float

    @property
    def asymptotic_only(self) -> bool:
        return self.stable_matchings > 1

    def floor(self, delta: float) -> float:
        """`T* kl(delta, 1 - delta)`: no delta-correct algorithm averages fewer samples."""
        delta = min(checks.delta(delta), 0.5)  # from 1/2 on, the argument gives nothing
        return self.characteristic_time * (1 - 2 * delta) * math.log((1 - delta) / delta)


@dataclasses.dataclass(frozen=True)
class TopTwoBound:
    """The best that fixed leader shares allow, and its ratio to T* (NaN when T* is 0)."""

    characteristic_time: float
    weights: Floats
    competitive_ratio: float


def refuse_bounded(problem: Problem) -> None:
    if problem.family == "bounded":
        raise ValueError("no floor is known for the bounded family, as it depends on the whole law")


def _check_smooth(market: Market, state: States) -> None:
    # Such a challenge is a linear constraint on two leaders, where one-at-a-time descent stalls.
    both = state["sides"].reshape(market.shape) == BOTH
    if market.family == "bernoulli" and (corner := both & (market.means == 1).all(axis=0)).any():
        i, k = np.argwhere(corner)[0]
        raise ValueError(
            f"no lower bound is computed when a challenger has Bernoulli mean exactly 1 on both "
            f"sides, as ({market.player_names[i]}, {market.arm_names[k]}) has"
        )


def _has_kinks(problem: Problem) -> bool:
    """An arm's index is the least over its holders."""
    return problem.two_sided and problem.seating.capacities.max() > 1


def optimal_allocation(
    problem: Problem, means: Floats, matching: Ints, rounds: bool = False
) -> Floats:
    """The cheapest counts that give each challenge of `matching` index 1; inf if none do."""
    problem = dataclasses.replace(problem, stopping="mixture") if problem.rule.adopts else problem
    state = state_at(problem, means, matching=matching)
    if state["index"].min() <= 0:
        return np.full(problem.shape, np.inf)
    if rounds or _has_kinks(problem):
        return allocate_by_cuts(problem, means, matching, rounds)[0]
    weights = np.empty(problem.pairs)
    allocation.solve_one(state, weights, _TOLERANCE, _SWEEPS)
    return weights.reshape(problem.shape)


def _residuals(
    problem: Problem, means: Floats, matching: Ints, counts: Floats
) -> tuple[float, float]:
    # Anchors at a zero weight are limits, so they are read just beside it.
    state = state_at(problem, means, counts + 1e-13 * counts[counts > 0].min(), matching)
    index = state["index"].reshape(problem.shape)
    excess = np.where(counts > 0, index - 1, np.minimum(index - 1, 0))[np.isfinite(index)]
    matched = np.flatnonzero(matching >= 0)
    anchors = read_states(state).anchors[matched * problem.arms + matching[matched]]
    anchors = np.where(counts[matched, matching[matched]] > 0, anchors, np.maximum(anchors, 0))
    return float(np.abs(excess).max()), float(np.abs(anchors).max())


def lower_bound(
    market: MarketLike,
    two_sided: bool = False,
    *,
    epsilon: float = 0.0,
    matching: ArrayLike | None = None,
    rounds: bool = False,
) -> LowerBound:
    """T* and the optimal weights: the least over all stable matchings, or for `matching` alone.

    Raises ValueError beyond 1,000 stable matchings. With epsilon, every matching that no pair
    blocks by more than epsilon counts as stable. With `rounds`, T* is in rounds.

    Example:
        >>> from matching_gym import lower_bound
        >>> bound = lower_bound("serial", two_sided=True)
        >>> print(round(bound.floor(delta=0.001)), "samples")
        98 samples
    """
    market = fixed_market(market)
    problem = Problem.of(market, two_sided=two_sided, epsilon=epsilon)
    refuse_bounded(problem)
    cost = functools.partial(busiest_load, problem) if rounds else np.sum
    if matching is None:
        try:
            candidates = market.stable_matchings(epsilon=epsilon, two_sided=two_sided)
        except ValueError:
            refuse_ties(problem, market)  # the likelier cause, and the one with a remedy
            raise
    else:
        candidates = check_matching(matching, market.seating)[None]
        if blocking := market.blocking_pairs(matching, epsilon=epsilon, two_sided=two_sided):
            raise ValueError(f"the matching is not stable: pair {blocking[0]} blocks it")
    counts, best = np.full(market.shape, np.inf), candidates[0]
    for candidate in candidates:
        if epsilon > 0:
            _check_smooth(market, state_at(problem, market.means, matching=candidate))
        allocation = optimal_allocation(problem, market.means, candidate, rounds)
        if cost(allocation) < cost(counts):
            counts, best = allocation, candidate
    total = float(cost(counts))
    if total == math.inf:
        if matching is None:
            refuse_ties(problem, market)
        raise ValueError("a tie makes this matching impossible to certify; raise epsilon")
    if total == 0:
        return LowerBound(0.0, counts, best, len(candidates), 0.0, 0.0)
    if rounds or _has_kinks(problem):
        residuals = 0.0, abs(allocate_by_cuts(problem, market.means, best, rounds)[1])
    else:
        residuals = _residuals(problem, market.means, best, counts)
    return LowerBound(total, counts / counts.sum(), best, len(candidates), *residuals)


def _fixed_share_allocation(
    problem: Problem, means: Floats, matching: Ints, beta: Floats
) -> Floats:
    from scipy.optimize import brentq

    counts = optimal_allocation(problem, means, matching)
    if not np.isfinite(counts).all():
        return counts
    state = state_at(problem, means, matching=matching)
    weights = np.zeros(problem.shape)

    def excess_share(log_leader: float, i: int) -> float:
        weights[i, matching[i]] = math.exp(log_leader)
        allocation.fit_challengers(state, weights.ravel(), i, _TOLERANCE)
        return weights[i, matching[i]] / weights[i].sum() - beta[i]

    for i in np.flatnonzero(counts.sum(axis=1)).tolist():
        centre = math.log(counts[i].sum())
        leader = math.exp(brentq(excess_share, centre - 25, centre + 25, args=(i,), xtol=1e-12))
        excess_share(math.log(leader) + 1e-11, i)
        weights[i] *= leader / beta[i] / weights[i].sum()
    return weights


def top_two_bound(
    market: MarketLike, beta: ArrayLike = 0.5, *, epsilon: float = 0.0
) -> TopTwoBound:
    """The one-sided bound when each player gives its match the share `beta` of its samples.

    Example:
        >>> from matching_gym import top_two_bound
        >>> print(round(top_two_bound("serial", beta=0.5).competitive_ratio, 2))
        1.01
    """
    market = fixed_market(market)
    problem = Problem.of(market, epsilon=epsilon)
    shares = checks.shares("beta", beta, (problem.players,), strict=True)
    optimum = lower_bound(market, epsilon=epsilon).characteristic_time
    if optimum == 0:
        return TopTwoBound(0.0, np.zeros(market.shape), math.nan)
    counts = min(
        (
            _fixed_share_allocation(problem, market.means, matching, shares)
            for matching in market.stable_matchings(epsilon=epsilon, two_sided=False)
        ),
        key=np.sum,
    )
    total = float(counts.sum())
    return TopTwoBound(total, counts / total, total / optimum)
