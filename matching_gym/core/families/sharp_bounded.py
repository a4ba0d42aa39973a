"""Bounded rewards as `verify2` reads them, with each stream's lowest and highest one too.

Of all samples with a given mean, variance and least value, the ones on two points win least.
docs/proofs/ratings.md has the proof.
"""

import math

import numpy as np

from ..._compiler import hot, inner
from ..state import Constants, Floats, Keys, Place, Settings, StreamFloats
from .bounded import Bounded, moments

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

# These were tuned on generated markets, and are in units of the range. None enters the proof.
# The stake c that looks best gets the odds _ODDS * c * (1 + _BOLDNESS * c).
_ODDS, _BOLDNESS = 1.4, 0.8
# Over one more than the count, this is added to the variance from which a stake is chosen.
_STAKE_VARIANCE = 0.025
# The all-sample test mixes the odds _BOLDEST / _ODDS_STEP^j, for j up to _LAST_STEP.
_BOLDEST, _ODDS_STEP, _LAST_STEP, _BOLDEST_WEIGHT = 2.5, 4.0, 25, 0.8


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


class SharpBounded(Bounded):
    prior_variance = 0.05

    lowest: StreamFloats
    highest: StreamFloats
    # Of the fresh rewards below the mean at adoption. The family's fresh sums have the rest.
    low_counts: StreamFloats
    low_sums: StreamFloats
    low_squares: StreamFloats
    player_lowest_place: Place
    player_highest_place: Place

    @classmethod
    def family_constants(cls, problem: Settings) -> Constants:
        return super().family_constants(problem) | {"patience": 0.5}

    @classmethod
    def shown_spread(cls, problem: Settings) -> Keys:
        sides, (low, high) = ("player", "arm")[: 1 + problem.two_sided], problem.bounds
        keys = [f"{side}_{end}" for end in ("lowest", "highest") for side in sides]
        about = problem.pairs, min(low, 0), max(high, 0)  # an unsampled pair shows 0
        return dict.fromkeys(keys, about) | super().shown_spread(problem)

    @hot
    def note_spread(self, stream: int, count: float, reward: float) -> None:
        self.note_variance(stream, count, reward)
        self.lowest[stream] = min(self.lowest[stream], reward) if count > 1.0 else reward
        self.highest[stream] = max(self.highest[stream], reward) if count > 1.0 else reward

    @hot
    def show_spread(self, out: Floats) -> None:
        self.show_table(self.lowest, self.player_lowest_place, out)
        self.show_table(self.highest, self.player_highest_place, out)
        self.show_table(self.variances, self.player_variances_place, out)

    @hot
    def follow_spread(self, pair: int, shown: Floats) -> bool:
        differs = self.follow_table(self.lowest, self.player_lowest_place, pair, shown)
        differs |= self.follow_table(self.highest, self.player_highest_place, pair, shown)
        return differs | self.follow_table(self.variances, self.player_variances_place, pair, shown)

    @hot
    def lead(self, reward: float, is_leader: bool) -> float:
        """In units of the range. A leader's is from the lower bound, a challenger's the upper."""
        return (reward - self.low if is_leader else self.high - reward) * self.unit

    @hot
    def slopes(self, leader: int, n_a: float, stream: int, n_b: float) -> tuple[float, float]:
        """Of a Gaussian index with each stream's own variance, which only guides sampling.

        A stream that is far from its bound can stake little, so it is given more of the work.
        """
        gap = (self.scores[leader] - self.scores[stream] + self.epsilon) * self.unit
        base = self.pairs * (stream >= self.pairs)
        v_a = self.likely_variance(self.variances[leader], self.counts[leader - base]) / n_a
        v_b = self.likely_variance(self.variances[stream], self.counts[stream - base]) / n_b
        x_a = max(self.lead(self.scores[leader], True) - 0.5 * gap, 0.0)
        x_b = max(self.lead(self.scores[stream], False) - 0.5 * gap, 0.0)
        work_a, work_b = v_a + abs(gap) * x_a * x_a / n_a, v_b + abs(gap) * x_b * x_b / n_b
        scale = 0.5 * gap * gap / ((v_a + v_b) * (work_a + work_b))
        return scale * work_a / n_a, scale * work_b / n_b

    @hot
    def best_odds(self, lead: float, variance: float, count: float, margin: float) -> float:
        """About those of the best bet against a mean that is `margin` worse than it looks."""
        variance = variance * self.unit * self.unit + _STAKE_VARIANCE / (1.0 + count)
        stake = margin * max(lead - margin, 0.5 * lead, 1e-3) / (variance + margin * margin)
        return _ODDS * stake * (1.0 + _BOLDNESS * stake)

    @hot
    def part(
        self, n: float, mean: float, variance: float, ends: tuple[float, float], is_leader: bool
    ) -> Part:
        """Of samples that lie between these ends, less all that rounding can have added."""
        n, lead, variance, _ = self.rescaled(
            n, mean - self.low if is_leader else self.high - mean, variance, 0
        )
        least = self.lead(ends[0] if is_leader else ends[1], is_leader) - self.rounding
        return worst_case(n, lead, variance, max(least, 0.0))

    @hot
    def least_wealth(self, upper: Stream, lower: Stream, a: float, b: float) -> float:
        """The search starts where normal rewards with the means a and b would meet."""
        share = upper[0] / max(upper[0] + lower[0], 1.0)
        guess = self.lead(share * a + (1.0 - share) * (b - self.epsilon), True)
        return least_wealth(upper, lower, 1.0 - self.epsilon * self.unit + 2.0**-50, guess)

    @hot
    def all_samples(
        self, base: int, pair: int, is_leader: bool, margin: float
    ) -> tuple[Stream, float]:
        """The stream at the most promising of the mixture's odds, and the log of their weight."""
        stream, n = base + pair, self.counts[pair]
        mean, variance = self.scores[stream], self.variances[stream]
        best = self.best_odds(self.lead(mean, is_leader), variance, n, margin)
        j = min(max(int(math.log(_BOLDEST / best) / math.log(_ODDS_STEP) + 0.5), 0), _LAST_STEP)
        weight = (1.0 - _BOLDEST_WEIGHT) / (j * (j + 1.0)) if j else _BOLDEST_WEIGHT
        whole = self.part(n, mean, variance, (self.lowest[stream], self.highest[stream]), is_leader)
        return (n, _BOLDEST / _ODDS_STEP**j, whole, NO_PART), math.log(weight)

    @inner
    def evidence(self, index: float, base: int, leader: int, pair: int) -> float:
        a, b = self.scores[base + leader], self.scores[base + pair]
        gap = max((a - b + self.epsilon) * self.unit, 1e-12)
        split = self.counts[pair] / (self.counts[leader] + self.counts[pair])
        upper, upper_weight = self.all_samples(base, leader, True, split * gap)
        lower, lower_weight = self.all_samples(base, pair, False, (1.0 - split) * gap)
        # The rules skip a challenge whose index is too small to clear it.
        return min(self.least_wealth(upper, lower, a, b) + upper_weight + lower_weight, index)

    @hot
    def begin_fresh(self, stream: int) -> None:
        self.note_base(stream)
        self.low_counts[stream] = self.low_sums[stream] = self.low_squares[stream] = 0.0

    @hot
    def add_fresh(self, stream: int, reward: float) -> None:
        deviation = reward - self.base_scores[stream]
        if deviation < 0.0:
            self.low_counts[stream] += 1.0
            self.low_sums[stream] += deviation
            self.low_squares[stream] += deviation * deviation
        else:
            self.fresh_sums[stream] += deviation
            self.fresh_squares[stream] += deviation * deviation

    @hot
    def fresh_samples(
        self, base: int, pair: int, is_leader: bool, margin: float
    ) -> tuple[Stream, float]:
        """The stream, at odds that the samples before the adoption fix, and its mean."""
        stream, n = base + pair, self.fresh_counts[pair]
        before, n_low = self.base_scores[stream], self.low_counts[stream]
        lead, variance = self.lead(before, is_leader), self.base_variances[stream]
        odds = self.best_odds(lead, variance, self.base_counts[pair], margin)
        shift, variance = moments(n_low, self.low_sums[stream], self.low_squares[stream])
        low = self.part(n_low, before + shift, variance, (self.lowest[stream], before), is_leader)
        shift, variance = moments(n - n_low, self.fresh_sums[stream], self.fresh_squares[stream])
        ends = before, self.highest[stream]
        high = self.part(n - n_low, before + shift, variance, ends, is_leader)
        total = self.low_sums[stream] + self.fresh_sums[stream]
        return (n, odds, low, high), before + total / max(n, 1.0)

    @inner
    def fresh_evidence(self, base: int, leader: int, pair: int) -> float:
        of_leader, of_pair = self.margins(base, leader, pair)
        upper, a = self.fresh_samples(base, leader, True, of_leader)
        lower, b = self.fresh_samples(base, pair, False, of_pair)
        return self.least_wealth(upper, lower, a, b)
