"""Fluid paths: how ATT would spend its samples if it knew the means and could split a sample."""

import dataclasses
import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..analysis.challenges import read_states
from ..core.kernels import rebuild_one
from ..core.state import Floats, Ints
from ..markets.market import Market
from ..markets.sources import MarketLike, fixed_market
from ..markets.ties import refuse_ties
from ..problem import Problem
from ..problem.building import States, state_at
from .allocation import flow

# Indexes, or an anchor and 0, count as equal within _TOGETHER. Events fire at the smaller
# _OVERSHOOT, so that whatever caused one counts as equal when the next piece starts.
_TOGETHER, _OVERSHOOT = 1e-6, 1e-8
_SMALL_STEP = 1e-5


@dataclasses.dataclass(frozen=True)
class FluidPath:
    """Arrays with a row for each time.

    Attributes:
        times: The total of the samples.
        counts: The samples of each (player, arm) pair.
        indexes: Each challenge's index; inf for a pair that is no challenge.
        anchors: The anchor of each player's matched pair; NaN for an unmatched player.
        matching: The arm-optimal stable matching, which the path certifies.
    """

    times: Floats
    counts: Floats
    indexes: Floats
    anchors: Floats
    matching: Ints

    @property
    def weights(self) -> Floats:
        return self.counts / self.times[:, None, None]


class _Piece:
    """One piece of the one-sided ODEs: fixed sets of least challenges and signs of anchors."""

    def __init__(self, problem: Problem, state: States, counts: Floats) -> None:
        self._state, self._shape = state, problem.shape
        self._leaders = state["arm_of"][0][:, None] == np.arange(problem.arms)
        index, pull = self._measure(counts)
        self.least_index = float(index.min())
        self._least = index <= self.least_index * (1 + _TOGETHER)
        anchors = pull.sum(axis=1) - 1
        self._signs = np.sign(anchors) * (np.abs(anchors) > _TOGETHER) * self._least.any(axis=1)
        # Where only the leader grows, tied indexes part, and the slowest one stays least.
        slopes = np.where(self._least, pull * self._challenger_slopes(counts, index, pull), np.inf)
        for i in np.flatnonzero(self._signs > 0):
            self._least[i] = np.arange(problem.arms) == slopes[i].argmin()

    def _measure(self, counts: Floats) -> tuple[Floats, Floats]:
        self._state["counts"][0] = counts.ravel()
        rebuild_one(self._state, False)
        index, pull = (self._state[name][0, : counts.size] for name in ("index", "pulls"))
        return index.reshape(self._shape).copy(), pull.reshape(self._shape).copy()

    def _challenger_slopes(self, counts: Floats, index: Floats, pull: Floats) -> Floats:
        leaders = (counts * self._leaders).sum(axis=1, keepdims=True)
        return np.where(self._least, index / (leaders * pull + counts), 1.0)

    def velocity(self, log_time: float, y: Floats) -> Floats:
        """The derivative in log time of `y`: the logs of the counts and of the least index."""
        counts = np.exp(y[:-1]).reshape(self._shape)
        index, pull = self._measure(counts)
        d_b = self._challenger_slopes(counts, index, pull)
        d_a = pull * d_b
        # A pull depends only on the ratio of two counts, so one derivative serves for both.
        nudge = np.where(self._leaders, 1.0, 1 + 1e-5)
        response = self._measure(counts * nudge)[1] - self._measure(counts / nudge)[1]
        rates = np.zeros(self._shape)  # for each unit of least index
        for i in np.flatnonzero(self._least.any(axis=1)):
            least, leader = self._least[i], self._leaders[i]
            if self._signs[i] > 0:
                rates[i, leader] = 1 / d_a[i, least]
                continue
            if self._signs[i] == 0:
                h = (response[i] / (counts[i] * d_b[i]))[least]
                rates[i, leader] = h.sum() / (
                    response[i].sum() / counts[i, leader] + h @ d_a[i, least]
                )
            rates[i, least] = (1 - d_a[i, least] * rates[i, leader]) / d_b[i, least]
        return np.append(rates, 1.0) * np.exp(log_time - y) / rates.sum()

    def events(self) -> list[Callable[[float, Floats], float]]:
        def ends(_: float, y: Floats) -> float:
            """Reaches 0 when another index becomes least, or an anchor reaches 0."""
            index, pull = self._measure(np.exp(y[:-1]))
            lead = np.min(index[~self._least] / math.exp(y[-1]) - 1, initial=1.0)
            away = (self._signs * (pull.sum(axis=1) - 1))[self._signs != 0]
            return float(np.min(away, initial=lead)) + _OVERSHOOT

        vars(ends).update(terminal=True, direction=-1)
        return [ends]


def integrate_odes(problem: Problem, market: Market, start: Floats, times: Floats) -> Floats:
    from scipy.integrate import solve_ivp

    state, log_times = state_at(problem, market.means, start), np.log(times)
    path, counts, now = np.empty((len(times), *problem.shape)), start, float(log_times[0])
    while now < log_times[-1]:
        piece = _Piece(problem, state, counts)
        with np.errstate(all="ignore"):  # trial steps may overflow; the solver rejects them
            solution = solve_ivp(
                piece.velocity,
                (now, log_times[-1]),
                np.log(np.append(counts, piece.least_index)),
                events=piece.events(),
                dense_output=True,
                rtol=1e-10,
                atol=1e-10,
            )
        if not solution.success:
            raise ValueError(f"the fluid path cannot be followed from here: {solution.message}")
        for row in np.flatnonzero((log_times >= now) & (log_times <= solution.t[-1])):
            path[row] = np.exp(solution.sol(log_times[row])[:-1]).reshape(problem.shape)
        counts, now = np.exp(solution.y[:-1, -1]).reshape(problem.shape), solution.t[-1]
    return path


def take_small_steps(problem: Problem, market: Market, start: Floats, times: Floats) -> Floats:
    state, path = state_at(problem, market.means, start), []
    for time in times.tolist():
        flow(state, time, _SMALL_STEP)
        path.append(state["counts"].reshape(problem.shape).copy())
    return np.array(path)


def read_path(problem: Problem, means: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """The indexes and anchors at each row of `counts`, with `means` for all rows or for each."""
    means = np.broadcast_to(means, (len(counts), 2, *problem.shape))
    indexes, anchors = np.empty(counts.shape), np.empty(counts.shape[:2])
    for row in range(len(counts)):
        state = state_at(problem, means[row], counts[row])
        indexes[row] = state["index"].reshape(problem.shape)
        # Only a player's matched pair has an anchor.
        anchors[row] = np.fmax.reduce(read_states(state).anchors.reshape(problem.shape), axis=1)
    return indexes, anchors


def fluid_path(
    market: MarketLike,
    two_sided: bool = False,
    start: ArrayLike = 1.0,
    until: float | None = None,
    *,
    epsilon: float = 0.0,
    points: int = 200,
) -> FluidPath:
    """The path from the counts `start` to a total of `until`, by default 1,000 times theirs.

    It is reported at `points` times, evenly spaced in log scale. A zero count starts at a
    millionth of the mean count, since an anchor needs the ratio of two counts.

    Example:
        >>> from matching_gym import fluid_path
        >>> fluid_path("serial", points=50).weights.shape
        (50, 5, 5)
    """
    market = fixed_market(market)
    problem = Problem.of(market, two_sided=two_sided, epsilon=epsilon)
    if problem.is_constrained or problem.bounds:
        raise ValueError("fluid paths take no capacities, unacceptable pairs or bounded family")
    refuse_ties(problem, market)
    try:
        counts = np.broadcast_to(np.asarray(start, np.float64), market.shape)
    except (TypeError, ValueError):
        raise ValueError(f"start must be one count or an array of shape {market.shape}") from None
    if not (np.isfinite(counts).all() and counts.min() >= 0 and counts.max() > 0):
        raise ValueError("the counts in start must be finite, at least 0, and not all 0")
    counts = np.where(counts > 0, counts, 1e-6 * counts.mean())
    total = float(counts.sum())
    end = checks.number("until", 1e3 * total if until is None else until, total, 1e18, strict=True)
    times = np.geomspace(total, end, checks.whole("points", points, 2))
    weakest = state_at(problem, market.means)["index"].min()
    if weakest == math.inf:
        raise ValueError("the market has no challenge, so it needs no samples and has no path")
    if weakest == 0:
        raise ValueError("the arm-optimal matching has a tied challenge; set epsilon above 0")
    path = (take_small_steps if two_sided else integrate_odes)(problem, market, counts, times)
    indexes, anchors = read_path(problem, market.means, path)
    return FluidPath(times, path, indexes, anchors, market.deferred_acceptance("arms"))
