"""The cheapest allocation that brings the index of every challenge to 1, in compiled code.

Given its leaders, each challenger's weight solves a one-dimensional equation. The total is then
convex in the leaders' weights, with gradient minus the anchors, and is minimised one leader at a
time. The means are the state's scores, and the answer is left in `weights`.
"""

import math

from .._compiler import entry, hot, inner
from ..core.challenges import (
    ANCHOR_TOLERANCE,
    anchor,
    comparison,
    player_leader,
    refresh_around,
    speaking_leaders,
)
from ..core.state import ARM, PLAYER, Floats, Ints, State

# A weight this far below its natural scale stands for zero, and this far above for infinity.
_NEGLIGIBLE = 1e-13


@inner
def _weighted_index(s: State, weights: Floats, i: int, k: int) -> tuple[float, float, float, float]:
    """The index under `weights`, and its derivatives in the challenger and the two leaders."""
    pair = i * s.arms + k
    index = slope = player_slope = arm_slope = 0.0
    if s.sides[pair] & PLAYER:
        leader = player_leader(s, i)
        index, player_slope, slope = comparison(s, 0, weights, leader, pair)
    if s.sides[pair] & ARM:
        part, arm_slope, part_slope = comparison(s, s.pairs, weights, s.leaders(pair)[1], pair)
        index, slope = index + part, slope + part_slope
    return index, slope, player_slope, arm_slope


@hot
def _natural_scale(s: State, pair: int) -> float:
    """Roughly the weight that a challenge needs."""
    return 1.0 / s.index[pair]


@inner
def fit_challenger(
    s: State, weights: Floats, i: int, k: int, tolerance: float
) -> tuple[float, float]:
    """Solve for a challenger's weight. Returns its pulls, inf if its leaders are too light."""
    pair = i * s.arms + k
    scale = _natural_scale(s, pair)
    low, high = scale * _NEGLIGIBLE, math.inf
    weight = weights[pair] if 0.0 < weights[pair] < math.inf else scale
    slope = player_slope = arm_slope = 0.0
    for _ in range(200):
        weights[pair] = weight
        index, slope, player_slope, arm_slope = _weighted_index(s, weights, i, k)
        if abs(index - 1.0) <= tolerance and slope > 0.0:
            break
        if index >= 1.0:
            high = weight
            if weight <= 2.0 * scale * _NEGLIGIBLE:
                weights[pair] = 0.0
                return 0.0, 0.0
        else:
            low = weight
            if weight > scale / _NEGLIGIBLE:
                weights[pair] = math.inf
                return math.inf, math.inf
        if high - low <= tolerance * low:
            break
        # Newton's step for 1 / index in 1 / weight, which is exact for one Gaussian comparison.
        weight /= 1.0 + index * (index - 1.0) / (slope * weight)
        if not low < weight < high:
            weight = math.sqrt(low * high) if high < math.inf else 1e3 * low
    return player_slope / slope, arm_slope / slope


@hot
def _leads_column(s: State, i: int, j: int) -> bool:
    """Whether player i's pair leads the arm's comparison with player j."""
    pair = j * s.arms + s.arm_of[i]
    return s.sides[pair] & ARM != 0 and s.leads(player_leader(s, i), s.pairs + pair)


@inner
def leader_load(s: State, weights: Floats, i: int, tolerance: float) -> float:
    """Refit the challengers that player i's pair leads. Returns its anchor plus 1."""
    arm, load = s.arm_of[i], 0.0
    for k in range(s.arms):
        if s.sides[i * s.arms + k] & PLAYER:
            load += fit_challenger(s, weights, i, k, tolerance)[0]
    for j in range(s.players):
        if _leads_column(s, i, j):
            load += fit_challenger(s, weights, j, arm, tolerance)[1]
    return load


@inner
def _leader_scale(s: State, i: int) -> float:
    arm, scale = s.arm_of[i], 0.0
    for k in range(s.arms):
        if s.sides[i * s.arms + k] & PLAYER:
            scale = max(scale, _natural_scale(s, i * s.arms + k))
    for j in range(s.players):
        if _leads_column(s, i, j):
            scale = max(scale, _natural_scale(s, j * s.arms + arm))
    return scale


@inner
def _fit_leader(s: State, weights: Floats, i: int, tolerance: float) -> bool:
    """Move a leader to where its anchor is 0, or to nothing. True if it moved noticeably."""
    leader, scale = player_leader(s, i), _leader_scale(s, i)
    if scale == 0.0:
        return False
    before, floor = weights[leader], math.log(scale * _NEGLIGIBLE)
    # Secant steps for log load against log weight, inside a bracket.
    z, slope, reach = math.log(before), -3.0, 1.0
    low, high, last_z, last_excess = -math.inf, math.inf, math.nan, math.nan
    for _ in range(200):
        weights[leader] = math.exp(z)
        load = leader_load(s, weights, i, 0.01 * tolerance)
        excess = math.log(load) if load != 0.0 else -math.inf
        if abs(excess) <= tolerance or (excess < 0.0 and z <= floor + 1e-6):
            break
        if excess > 0.0:
            low = z
        else:
            high = z
        if high - low <= tolerance:
            if excess < 0.0:
                break
            z = high
            continue
        secant = (excess - last_excess) / (z - last_z) if z != last_z else math.nan
        if -math.inf < secant < 0.0:
            slope = secant
        stalled = abs(excess) > 0.5 * abs(last_excess)
        last_z, last_excess = z, excess
        z = max(z + min(max(-excess / slope, -reach), reach), floor)
        reach *= 2.0
        if high - low < math.inf and (stalled or not low < z < high):
            z = 0.5 * (low + high)
    return abs(weights[leader] - before) > 2.0 * tolerance * before + 1e-3 * tolerance * scale


@inner
def solve(s: State, weights: Floats, tolerance: float, sweeps: int) -> bool:
    """Fill `weights`. Every challenge needs a positive index. True when it converged."""
    for pair in range(s.pairs):
        weights[pair] = 0.0
    for i in range(s.players):
        if s.arm_of[i] >= 0:
            weights[player_leader(s, i)] = _leader_scale(s, i) * max(s.samples / s.pairs, 1.0)
    moved = True
    for _ in range(sweeps):
        moved = False
        for i in range(s.players):
            if s.arm_of[i] >= 0:
                moved |= _fit_leader(s, weights, i, tolerance)
        if not moved:
            break
    for i in range(s.players):
        if s.arm_of[i] >= 0:
            if weights[player_leader(s, i)] < 2.0 * _NEGLIGIBLE * _leader_scale(s, i):
                weights[player_leader(s, i)] = 0.0
    return not moved


# The compiled functions that bounds and fluid paths call.


@entry
def solve_one(s: State, weights: Floats, tolerance: float, sweeps: int) -> bool:
    return solve(s, weights, tolerance, sweeps)


@entry
def read_slopes(s: State, streams: Ints, counts: Floats, slopes: Floats) -> None:
    """Each row has a leader's and a challenger's stream, their counts, and gets their slopes."""
    for n in range(len(streams)):
        slopes[n, 0], slopes[n, 1] = s.slopes(
            streams[n, 0], counts[n, 0], streams[n, 1], counts[n, 1]
        )


@entry
def fit_challengers(s: State, weights: Floats, i: int, tolerance: float) -> None:
    leader_load(s, weights, i, tolerance)


@hot
def anchored_choice(s: State, challenge: int) -> int:
    """Whichever has the greatest anchor, if the challenger's counts as 0."""
    best, greatest = challenge, 0.0
    for leader in speaking_leaders(s, challenge):
        own = anchor(s, leader) if leader >= 0 else -1.0
        if own > greatest + ANCHOR_TOLERANCE:
            best, greatest = leader, own
    return best


@entry
def flow(s: State, until: float, relative_step: float) -> None:
    """Run noiseless ATT up to a total of `until`, in steps proportional to the total."""
    total = 0.0
    for pair in range(s.pairs):
        total += s.counts[pair]
    while total < until:
        least = 0
        for pair in range(s.pairs):
            if s.index[pair] < s.index[least]:
                least = pair
        pair = anchored_choice(s, least)
        reached = min(total * (1.0 + relative_step), until)
        s.counts[pair] += reached - total
        total = reached
        refresh_around(s, pair // s.arms, pair % s.arms)
