"""Rewards of any law within known bounds, such as ratings.

Their evidence is the wealth from betting on rewards that are scaled to [0, 1], as
docs/proofs/ratings.md explains.
"""

import math

import numpy as np

from ..._compiler import FixedFloat, hot, inner
from ..randomness import beta
from ..state import Constants, Floats, Keys, Place, Settings, StreamFloats
from .family import Family, FreshStreams

# A stream's count, mean and variance, and the centre of its weights on the bets.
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
_GUESSED_NOISE = 0.15  # a standard deviation, as a share of the range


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


@hot
def moments(n: float, total: float, squares: float) -> tuple[float, float]:
    """The mean and the variance of n numbers, or 0 if there are none."""
    mean = total / max(n, 1.0)
    return mean, squares / max(n, 1.0) - mean * mean


class Bounded(Family):
    names = ("bounded",)
    has_spread = True
    prior_variance = 0.25  # see `likely_variance`

    low: FixedFloat
    high: FixedFloat
    unit: FixedFloat  # one over the range
    rounding: FixedFloat  # of a mean in units of the range, for each sample
    variances: StreamFloats
    base_variances: FreshStreams
    fresh_squares: FreshStreams
    player_variances_place: Place

    @classmethod
    def family_constants(cls, problem: Settings) -> Constants:
        low, high = problem.bounds
        rounding = 2.0**-51 * (1 + max(abs(low), abs(high)) / (high - low))
        return {
            "low": low,
            "high": high,
            "unit": 1 / (high - low),
            "rounding": rounding,
            "patience": 2,
        }

    @classmethod
    def shown_spread(cls, problem: Settings) -> Keys:
        about = problem.pairs, 0, (problem.bounds[1] - problem.bounds[0]) ** 2
        return dict.fromkeys(("player_variances", "arm_variances")[: 1 + problem.two_sided], about)

    @inner
    def draw(self, bits: int, mean: float) -> float:
        """From the beta law with this mean and sigma, or the two-point one if none is so wide."""
        share = beta((mean - self.low) * self.unit, (self.sigma * self.unit) ** 2, bits)
        return min(self.low + share * (self.high - self.low), self.high)

    @hot
    def noise(self, base: int, level: float) -> float:
        """Pooled over the side's pairs, and one guess."""
        squares, repeats = (_GUESSED_NOISE / self.unit) ** 2, 1.0
        for pair in range(self.pairs):
            if self.counts[pair] > 1.0:
                squares += self.variances[base + pair] * self.counts[pair]
                repeats += self.counts[pair] - 1.0
        return squares / repeats

    @hot
    def note_spread(self, stream: int, count: float, reward: float) -> None:
        self.note_variance(stream, count, reward)

    @hot
    def note_variance(self, stream: int, count: float, reward: float) -> None:
        if count == 1.0:
            self.variances[stream] = 0.0
        else:
            square = (reward - self.scores[stream]) ** 2 / count
            self.variances[stream] = (self.variances[stream] + square) * ((count - 1.0) / count)

    @inner
    def show_table(self, table: Floats, place: int, out: Floats) -> None:
        """Write the players' key, and the arms', which is declared next."""
        for stream in range((1 + self.two_sided) * self.pairs):
            out[place + stream] = table[stream] if self.counts[stream % self.pairs] > 0.0 else 0.0

    @hot
    def follow_table(self, table: Floats, place: int, pair: int, shown: Floats) -> bool:
        differs = False
        for stream in range(pair, (1 + self.two_sided) * self.pairs, self.pairs):
            differs |= table[stream] != shown[place + stream]
            table[stream] = shown[place + stream]
        return differs

    @hot
    def show_spread(self, out: Floats) -> None:
        self.show_table(self.variances, self.player_variances_place, out)

    @hot
    def follow_spread(self, pair: int, shown: Floats) -> bool:
        return self.follow_table(self.variances, self.player_variances_place, pair, shown)

    @hot
    def likely_variance(self, variance: float, count: float) -> float:
        """In units of the range, and raised while there are few samples."""
        return variance * self.unit * self.unit + self.prior_variance / (1.0 + count)

    @hot
    def slopes(self, leader: int, n_a: float, stream: int, n_b: float) -> tuple[float, float]:
        """Of a Gaussian index with each stream's own variance, which only guides sampling."""
        gap = (self.scores[leader] - self.scores[stream] + self.epsilon) * self.unit
        base, caution = self.pairs * (stream >= self.pairs), 0.05 * abs(gap)
        v_a = (
            self.likely_variance(self.variances[leader], self.counts[leader - base]) + caution
        ) / n_a
        v_b = (
            self.likely_variance(self.variances[stream], self.counts[stream - base]) + caution
        ) / n_b
        scale = 0.5 * (gap / (v_a + v_b)) ** 2
        return scale * v_a / n_a, scale * v_b / n_b

    @hot
    def rescaled(self, n: float, lead: float, variance: float, centre: int) -> Stream:
        """A stream whose mean is `lead` from a bound, less all that rounding can have added."""
        error = self.rounding * (n + 4.0)
        return (
            n,
            lead * self.unit - error,
            max(variance, 0.0) * self.unit * self.unit + 4.0 * error,
            centre,
        )

    @hot
    def evidence(self, index: float, base: int, leader: int, pair: int) -> float:
        a, b = base + leader, base + pair
        upper = self.rescaled(
            self.counts[leader], self.scores[a] - self.low, self.variances[a], NO_CENTRE
        )
        lower = self.rescaled(
            self.counts[pair], self.high - self.scores[b], self.variances[b], NO_CENTRE
        )
        # The rules skip a challenge whose index is too small to clear it.
        return min(least_wealth(upper, lower, self.epsilon * self.unit), index)

    @hot
    def fresh_pivot(self, mean: float) -> float:
        return mean

    @hot
    def begin_fresh(self, stream: int) -> None:
        self.note_base(stream)

    @hot
    def note_base(self, stream: int) -> None:
        self.base_scores[stream] = self.scores[stream]
        self.base_variances[stream] = self.variances[stream]
        self.fresh_sums[stream] = self.fresh_squares[stream] = 0.0

    @hot
    def add_fresh(self, stream: int, reward: float) -> None:
        deviation = reward - self.base_scores[stream]
        self.fresh_sums[stream] += deviation
        self.fresh_squares[stream] += deviation * deviation

    @hot
    def fresh_stream(self, base: int, pair: int, sign: float, margin: float) -> Stream:
        """Its bets centre on the best one against a mean that is `margin` worse than before."""
        stream, n = base + pair, self.fresh_counts[pair]
        lead = sign * (self.base_scores[stream] - (self.low if sign > 0.0 else self.high))
        shift, fresh_variance = moments(n, self.fresh_sums[stream], self.fresh_squares[stream])
        mean = max(lead * self.unit, 1e-3)
        variance = self.likely_variance(self.base_variances[stream], self.base_counts[pair])
        centre = best_bet(mean, variance, max(mean - margin, 0.5 * mean))
        return self.rescaled(n, lead + sign * shift, fresh_variance, centre - 1)

    @hot
    def margins(self, base: int, leader: int, pair: int) -> tuple[float, float]:
        """The parts of their gap at the adoption that a leader and a challenger each bet on."""
        gap = (
            self.base_scores[base + leader] - self.base_scores[base + pair] + self.epsilon
        ) * self.unit
        before_a, before_b = self.base_counts[leader], self.base_counts[pair]
        split, gap = 0.25 + 0.5 * before_b / (before_a + before_b), 0.7 * max(gap, 1e-9)
        return split * gap, (1.0 - split) * gap

    @inner
    def fresh_evidence(self, base: int, leader: int, pair: int) -> float:
        of_leader, of_pair = self.margins(base, leader, pair)
        upper = self.fresh_stream(base, leader, 1.0, of_leader)
        lower = self.fresh_stream(base, pair, -1.0, of_pair)
        return least_wealth(upper, lower, self.epsilon * self.unit)
