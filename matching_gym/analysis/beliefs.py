"""What the samples so far suggest of the true means, for policies that need no certificate.

A side's means are taken to be a level, plus the partner's popularity, plus the pair's own fit, all
normal. The variances are estimated from the same samples, as in empirical Bayes. Where there are
hints, a mean is also a slope times its hint, and that slope is estimated too.
"""

import math
from collections.abc import Mapping
from typing import Annotated, Any

from .._compiler import Record, hot, inner
from ..core.state import Floats, State, StreamFloats
from ..problem import Problem

SideFloats = Annotated[Floats, "float64", "side_count"]
PartnerFloats = Annotated[Floats, "float64", "partners"]  # as many as the longer side has

# What is assumed before the samples say more, and for how many pairs the assumption counts.
# The signal is the variance of the true means over that of the noise.
_SIGNAL, _SIGNAL_PAIRS, _LEAST_SIGNAL = 1.5, 3.0, 0.1
# The share of that variance which is popularity.
_SHARE, _SHARE_PAIRS, _LEAST_SHARE, _GREATEST_SHARE = 0.35, 25.0, 0.02, 0.95
# Before the samples say more: the hints' correlation with the means, and its standard deviation.
_HINT_QUALITY, _HINT_DOUBT, _BEST_HINTS = 0.5, 0.35, 0.95
# A logistic curve of this slope is close to the normal distribution function.
_NORMAL_SLOPE = 1.7
_FAR = 30.0  # standard errors
_LEAST_DOUBT = 1e-9  # so that two sides which are sure to gain still share a risk


@hot
def partner_of(s: State, base: int, pair: int) -> int:
    """Whose popularity a stream's mean shows: the arm's for the player, and the reverse."""
    i = s.player_of[pair]
    return i if base else pair - i * s.arms


@hot
def chance_of_gain(z: float) -> float:
    """Of a normal gain whose mean is z standard errors."""
    return 1.0 / (1.0 + math.exp(-_NORMAL_SLOPE * max(z, -_FAR)))


@hot
def likely_gain(z: float) -> float:
    """About its mean in standard errors, given that it is positive."""
    return 0.5 * (z + math.sqrt(z * z + 8.0 / math.pi))


@hot
def players_part(own_chance: float, other_chance: float) -> float:
    """Of a risk. The side that is less sure to gain is the one whose samples would settle it."""
    doubts = 2.0 - own_chance - other_chance + 2.0 * _LEAST_DOUBT
    return (1.0 - own_chance + _LEAST_DOUBT) / doubts


class Beliefs(Record):
    """All are in units of the side's noise, and a belief is measured from the side's level."""

    levels: SideFloats
    noises: SideFloats  # standard deviations, in the rewards' units
    signals: SideFloats
    beliefs: StreamFloats
    doubts: StreamFloats  # the variance of each
    partner_sums: PartnerFloats
    partner_weights: PartnerFloats
    partner_hints: PartnerFloats

    @classmethod
    def added_fields(cls, older: Mapping[str, Floats]) -> dict[str, Any]:
        return {"partner_hints": 0}

    @classmethod
    def constants(cls, problem: Problem) -> dict[str, int]:
        return {"side_count": 2, "partners": max(problem.shape)}

    @hot
    def deviation(self, s: State, side: int, pair: int) -> float:
        """Of a sampled pair's empirical mean."""
        return (s.scores[side * s.pairs + pair] - self.levels[side]) / self.noises[side]

    @hot
    def clear_partners(self, s: State) -> None:
        for partner in range(max(s.players, s.arms)):
            self.partner_sums[partner] = self.partner_weights[partner] = 0.0
            self.partner_hints[partner] = 0.0

    @inner
    def estimate_variances(self, s: State, side: int) -> float:
        """Fill in the side's level, noise and signal, and return popularity's share."""
        total = sampled = 0.0
        for pair in range(s.pairs):
            if s.counts[pair] > 0.0:
                total, sampled = total + s.scores[side * s.pairs + pair], sampled + 1.0
        self.levels[side] = total / max(sampled, 1.0)
        self.noises[side] = math.sqrt(s.noise(side * s.pairs, self.levels[side]))
        self.clear_partners(s)
        excess = products = couples = 0.0
        for pair in range(s.pairs):
            if s.counts[pair] > 0.0:
                x, partner = self.deviation(s, side, pair), partner_of(s, side, pair)
                excess += x * x - 1.0 / s.counts[pair]
                products += x * self.partner_sums[partner]
                couples += self.partner_weights[partner]
                self.partner_sums[partner] += x
                self.partner_weights[partner] += 1.0
        signal = (excess + _SIGNAL * _SIGNAL_PAIRS) / (sampled + _SIGNAL_PAIRS)
        self.signals[side] = signal = max(signal, _LEAST_SIGNAL)
        share = (products / signal + _SHARE * _SHARE_PAIRS) / (couples + _SHARE_PAIRS)
        return min(max(share, _LEAST_SHARE), _GREATEST_SHARE)

    @inner
    def spread_hints(self, s: State, side: int, share: float) -> None:
        """Leave each pair's hint in `beliefs`, less that of a sampled pair on average, and in
        `doubts` the share of the hint's variance that is known.

        A pair with no hint gets what its partner's other hints say of that partner's popularity.
        """
        base = side * s.pairs
        self.clear_partners(s)
        for pair in range(s.pairs):
            self.partner_hints[partner_of(s, side, pair)] += s.standard_hints[base + pair]
            self.partner_weights[partner_of(s, side, pair)] += s.has_hint(base + pair)
        total = sampled = 0.0
        for pair in range(s.pairs):
            partner = partner_of(s, side, pair)
            trust = share / (1.0 - share + share * self.partner_weights[partner])
            hint, known = s.standard_hints[base + pair], 1.0
            if not s.has_hint(base + pair):
                hint = trust * self.partner_hints[partner]
                known = trust * self.partner_weights[partner] * share
            self.beliefs[base + pair], self.doubts[base + pair] = hint, known
            if s.counts[pair] > 0.0:
                total, sampled = total + hint, sampled + 1.0
        for pair in range(s.pairs):
            self.beliefs[base + pair] -= total / max(sampled, 1.0)

    @inner
    def fit_hints(self, s: State, side: int, popularity: float, fit: float) -> tuple[float, float]:
        """The slope and its variance, by least squares that allow for a shared false reputation."""
        spread, base = math.sqrt(popularity + fit), side * s.pairs
        squares = 1.0 / (_HINT_DOUBT * spread) ** 2
        products = squares * _HINT_QUALITY * spread
        self.clear_partners(s)
        for pair in range(s.pairs):
            if s.counts[pair] > 0.0:
                weight, partner = 1.0 / (fit + 1.0 / s.counts[pair]), partner_of(s, side, pair)
                hint, x = self.beliefs[base + pair], self.deviation(s, side, pair)
                squares, products = squares + weight * hint * hint, products + weight * hint * x
                self.partner_sums[partner] += weight * x
                self.partner_hints[partner] += weight * hint
                self.partner_weights[partner] += weight
        for partner in range(max(s.players, s.arms)):
            shared = self.partner_hints[partner] / (
                1.0 / popularity + self.partner_weights[partner]
            )
            squares -= shared * self.partner_hints[partner]
            products -= shared * self.partner_sums[partner]
        most = _BEST_HINTS * spread
        return min(max(products / squares, -most), most), 1.0 / squares

    @inner
    def believe(self, s: State, side: int) -> None:
        share, base = self.estimate_variances(s, side), side * s.pairs
        popularity, fit = share * self.signals[side], (1.0 - share) * self.signals[side]
        slope = slope_doubt = explained = 0.0
        if s.hinted_sides >> side & 1:
            self.spread_hints(s, side, share)
            slope, slope_doubt = self.fit_hints(s, side, popularity, fit)
            explained = max(slope * slope - slope_doubt, 0.0) / self.signals[side]
            popularity *= 1.0 - explained
        self.clear_partners(s)
        for pair in range(s.pairs):
            if s.counts[pair] > 0.0:
                own_fit = fit * (1.0 - explained * self.doubts[base + pair])
                weight, partner = 1.0 / (own_fit + 1.0 / s.counts[pair]), partner_of(s, side, pair)
                unexplained = self.deviation(s, side, pair) - slope * self.beliefs[base + pair]
                self.partner_sums[partner] += weight * unexplained
                self.partner_weights[partner] += weight
        for pair in range(s.pairs):
            partner, stream = partner_of(s, side, pair), base + pair
            own_fit = fit * (1.0 - explained * self.doubts[stream])
            unsure = 1.0 / (1.0 / popularity + self.partner_weights[partner])
            shrunk = 1.0 / (1.0 + own_fit * s.counts[pair])
            own = self.deviation(s, side, pair) if s.counts[pair] > 0.0 else 0.0
            expected = self.partner_sums[partner] * unsure + slope * self.beliefs[stream]
            self.beliefs[stream] = own + shrunk * (expected - own)
            self.doubts[stream] = shrunk * (own_fit + shrunk * unsure)

    @hot
    def pessimistic(self, stream: int) -> float:
        """By which an arm's holders are ordered, to find the likeliest to be its weakest."""
        return self.beliefs[stream] - math.sqrt(self.doubts[stream])

    @hot
    def lead(self, upper: int, lower: int) -> tuple[float, float]:
        """One stream's believed lead over another in standard errors, and the standard error."""
        error = math.sqrt(self.doubts[upper] + self.doubts[lower])
        return (self.beliefs[upper] - self.beliefs[lower]) / error, error
