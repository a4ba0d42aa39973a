"""The lower bound on the samples of any delta-correct algorithm."""

import dataclasses
import functools
import math

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..analysis.challenges import read_states
from ..core.state import BOTH, Floats, Ints
from ..markets.market import Market
from ..markets.sources import MarketLike, fixed_market
from ..markets.stability import check_matching
from ..markets.ties import refuse_ties
from ..problem import Problem
from ..problem.building import States, state_at
from . import kernels
from .cuts import allocate_by_cuts, busiest_load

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
    kernels.solve_one(state, weights, _TOLERANCE, _SWEEPS)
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
        kernels.fit_challengers(state, weights.ravel(), i, _TOLERANCE)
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
