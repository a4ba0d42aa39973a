"""Evidence about rewards in [0, 1], from each stream's least reward too. See docs/proofs.

Of all samples with a given mean, variance and least value, the ones on two points win least.
"""

import math

import numpy as np

from ..._compiler import hot, inner

# Some of a stream's samples, on two points: each point's count and value.
Part = tuple[float, float, float, float]
NO_PART = 0.0, 0.0, 0.0, 0.0
# A stream's count, the odds of its central stake, and its samples in two parts.
Stream = tuple[float, float, Part, Part]

# A stream bets at these multiples of its odds, with these weights, and keeps the rest in hand.
MULTIPLES = np.array([5.0, 1.0, 1 / 3, 0.1])
WEIGHTS = np.array([0.4, 0.35, 0.18, 0.05])
_LOG_WEIGHTS, _IN_HAND = np.log(WEIGHTS), math.log(1.0 - WEIGHTS.sum())
# The search ends this near to the least wealth, or after so many steps. It is a lower bound anyway.
_TOLERANCE, _MOST_STEPS = 0.03, 60


@hot
def worst_case(n: float, mean: float, variance: float, least: float) -> Part:
    above = mean - least
    if not above > 2.0**-60:
        return n, least, 0.0, least
    scale = n / (variance + above * above)
    return scale * variance, least, scale * above * above, mean + variance / above


@hot
def _gain(part: Part, odds: float, scale: float) -> tuple[float, float, float]:
    """One bet's log wealth at the mean x = 1 / scale, with -x times its slope and x^2 its bend."""
    gain = fall = bend = 0.0
    for n, reward in (part[0], part[1]), (part[2], part[3]):
        if n > 0.0:
            won = odds * reward * scale
            share = won / (1.0 + won)
            gain += n * math.log((1.0 + won) / (1.0 + odds))
            fall, bend = fall + n * share, bend + n * share * (2.0 - share)
    return gain, fall, bend


@inner
def wealth(stream: Stream, x: float) -> tuple[float, float, float]:
    """A lower bound on the log of the stream's martingale at the mean x, and two derivatives."""
    n, odds, first, second = stream
    if n == 0.0:
        return 0.0, 0.0, 0.0
    scale = 1.0 / x
    largest, total, slope, curve = _IN_HAND, 1.0, 0.0, 0.0  # the sums are in units of the largest
    for bet in range(len(MULTIPLES)):
        own_odds = odds * MULTIPLES[bet]
        a, b = _gain(first, own_odds, scale), _gain(second, own_odds, scale)
        own, fall, bend = _LOG_WEIGHTS[bet] + a[0] + b[0], a[1] + b[1], a[2] + b[2]
        weight = math.exp(-abs(own - largest))
        if own > largest:
            total, slope, curve = total * weight, slope * weight, curve * weight
            largest, weight = own, 1.0
        total, slope = total + weight, slope - weight * fall
        curve += weight * (bend + fall * fall)
    slope /= total
    return largest + math.log(total), slope * scale, (curve / total - slope * slope) * scale * scale


@inner
def least_wealth(leader: Stream, mirrored: Stream, top: float, guess: float) -> float:
    """A lower bound on the least of the leader's wealth at x plus the other's at top - x.

    The sum is convex. So its slopes bracket the least, and within the bracket it is above each
    tangent. Newton's steps from the guess find a tangent that is nearly flat.
    """
    low, high, bound = 0.0, top, -math.inf
    x = min(max(guess, 0.02 * top), 0.98 * top)
    for _ in range(_MOST_STEPS):
        own, other = wealth(leader, x), wealth(mirrored, top - x)
        value, slope, curve = own[0] + other[0], own[1] - other[1], own[2] + other[2]
        low, high = (low, x) if slope > 0.0 else (x, high)
        # What rounding can have added to the value, and to the slope over all of (0, top).
        error = 2.0**-40 * (leader[0] + mirrored[0] + abs(value) - own[1] - other[1] + 1.0)
        bound = max(bound, value - abs(slope) * (high - low) - error)
        x -= slope / max(curve, 1e-300)
        if not low < x < high:
            x = 0.5 * (low + high)
        if bound > value - _TOLERANCE or not low < x < high:
            break
    return bound
