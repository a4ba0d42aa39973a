"""Evidence about the means of rewards in [0, 1], whatever their law. See docs/proofs.

A stream is its count, mean and variance, and the centre of its weights on the bets.
"""

import math

import numpy as np

from ..._compiler import hot, inner

Stream = tuple[float, float, float, int]

# Bet j stakes the share c = t / (1 + t), with the odds t = 2^(2 - j).
BETS = 44
_ODDS = 2.0 ** (2 - np.arange(BETS))
_STAKES = _ODDS / (1 + _ODDS)
_COSTS = np.where(_STAKES > 1e-4, np.log1p(_ODDS) - _STAKES, _STAKES**2 * (0.5 + _STAKES)) * (
    1 + 1e-10
)
# A tenth of the weight is on not betting. The rest falls slowly from the boldest bet or, about a
# centre, quickly to both sides.
IDLE = math.log(0.1)
NO_CENTRE = -1
_SPREAD_OUT = np.log(2.7 / ((np.arange(BETS) + 3) * (np.arange(BETS) + 4)))
_AT_CENTRE, _PER_STEP = math.log(0.34), math.log(0.45)
# No bet pays against a mean this small, so a search that would end so near an edge runs to it.
_SLIVER = 2.0**-20


@hot
def best_bet(mean: float, variance: float, x: float) -> int:
    """The boldest bet whose odds are no more than the best ones against the mean x."""
    odds = (mean - x) * x / (variance + (mean - x) * (mean - x))
    power = (np.float64(odds).view(np.int64) >> 52) - 1023
    return min(max(2 - power, 1), BETS - 1)  # type: ignore[return-value]


@hot
def wealth(stream: Stream, x: float) -> float:
    """A lower bound on the log of the stream's martingale at the mean x, and at any smaller one."""
    n, mean, variance, centre = stream
    if not mean > x > 0.0 or n == 0.0:
        return IDLE if n else 0.0
    bet, scale = best_bet(mean, variance, x), 1.0 / x
    gain, risk = (mean - x) * scale, (variance + (mean - x) * (mean - x)) * scale * scale
    timid = n * (_STAKES[bet] * gain - _COSTS[bet] * risk)
    bold = n * (_STAKES[bet - 1] * gain - _COSTS[bet - 1] * risk)
    if centre == NO_CENTRE:
        timid, bold = timid + _SPREAD_OUT[bet], bold + _SPREAD_OUT[bet - 1]
    else:
        timid += _AT_CENTRE + _PER_STEP * abs(bet - centre)
        bold += _AT_CENTRE + _PER_STEP * abs(bet - 1 - centre)
    # The sum of two terms is at least twice their geometric mean.
    return max(max(timid, bold), max(0.5 * (timid + bold) + 0.693, IDLE))


@inner
def least_wealth(leader: Stream, mirrored: Stream, epsilon: float) -> float:
    """A lower bound on the two streams' log wealth over y >= x + epsilon.

    The challenger comes as 1 less its rewards. Its wealth rises in x and the leader's falls, so
    the ends of an interval bound their sum within it. The intervals narrow near the least.
    """
    top = 1.0 - epsilon
    low, high = max(top - mirrored[1], 0.0), min(leader[1], top)
    idle_a, idle_b = IDLE * (leader[0] > 0.0), IDLE * (mirrored[0] > 0.0)
    if leader[0] * mirrored[0] == 0.0 or not leader[1] > top - mirrored[1]:
        return idle_a + idle_b
    low, high = low * (low > _SLIVER), high if high < top - _SLIVER else top
    if not high > low:  # both means lie on one bound, so only the other stream can bet
        alone = wealth(leader, top) if low >= top else wealth(mirrored, top)
        return alone + IDLE - 2.0**-30 * abs(alone + IDLE)
    target, width = math.inf, (high - low) / 8.0
    for step in range(9):
        x = low + step * width
        target = min(
            target,
            wealth(leader, max(x, 0.125 * width)) + wealth(mirrored, max(top - x, 0.125 * width)),
        )
    target -= 0.01 * abs(target) + 0.05
    least = wealth(leader, low) + idle_b if low > 0.0 else math.inf
    if high < top:
        least = min(least, idle_a + wealth(mirrored, top - high))
    narrowest, x, rising = max((high - low) / 1024.0, 2.0**-50), low, wealth(mirrored, top - low)
    while x < high:
        right = min(x + max(width, narrowest), high)
        bound = wealth(leader, right) + rising
        if bound < target and width > narrowest:
            width *= 0.5
        else:
            least, x, rising = min(least, bound), right, wealth(mirrored, top - right)
            width *= 1.5
    return least - 2.0**-30 * abs(least)
