"""Bernoulli, Poisson and exponential rewards, whose evidence comes from conjugate priors."""

import math
from typing import Any

from ..._compiler import FixedFloat, FixedInt, hot, inner
from ..numbers.randomness import poisson, uniform
from ..state import StreamFloats
from .divergences import BERNOULLI, EXPONENTIAL, POISSON, TINY, compare
from .family import PLAIN_COUNT, Family

# A gamma prior, on the Poisson mean and on the exponential rate, that is nearly flat in log scale.
_SHAPE, _RATE = 0.1, 1e-4
_LEAST_NOISE = 0.02  # since the first few rewards may all be 0


@inner
def _log_normaliser(family: int, first: float, second: float) -> tuple[float, float]:
    """Of a beta or a gamma law, and the size of its terms."""
    own = math.lgamma(first)
    if family == BERNOULLI:
        whole = math.lgamma(first + second)
        return own + math.lgamma(second) - whole, abs(whole) + abs(own) + 1.0
    log_scale = first * math.log(second)
    return own - log_scale, abs(own) + abs(log_scale) + first


@hot
def tally(family: int, n: float, mean: float) -> tuple[float, float]:
    """What n samples add to the two parameters of a prior."""
    if family == BERNOULLI:
        return n * mean, n * (1.0 - mean)
    return (n * mean, n) if family == POISSON else (n, n * mean)


@hot
def flat_prior(family: int) -> tuple[float, float]:
    return (0.5, 0.5) if family == BERNOULLI else (_SHAPE, _RATE)


@inner
def regret(family: int, n: float, mean: float, prior: tuple[float, float]) -> float:
    """The maximised less the marginal log-likelihood, but for `prior_term`. It is rounded up."""
    first, second = tally(family, n, mean)
    if family == EXPONENTIAL:
        best = -n * (math.log(max(mean, TINY)) + 1.0)
    else:
        best = first * math.log(mean) if mean > 0.0 else 0.0
        if family == POISSON:
            best -= first
        elif mean < 1.0:
            best += second * math.log(1.0 - mean)
    posterior, size = _log_normaliser(family, prior[0] + first, prior[1] + second)
    return best - posterior + 2.0**-48 * (abs(best) + size)


@hot
def prior_term(family: int, prior: tuple[float, float]) -> float:
    value, size = _log_normaliser(family, prior[0], prior[1])
    return value + 2.0**-48 * size


class Conjugate(Family):
    names = ("bernoulli", "poisson", "exponential")
    family: FixedInt
    flat_term: FixedFloat
    penalties: StreamFloats  # NaN marks one as out of date

    @classmethod
    def family_constants(cls, problem: Any) -> dict[str, Any]:
        family = cls.names.index(problem.family)
        flat_term, patience = prior_term(family, flat_prior(family)), 5 if family == POISSON else 20
        return {"family": family, "flat_term": flat_term, "patience": patience}

    @hot
    def noise(self, base: int, level: float) -> float:
        if self.family == EXPONENTIAL:
            return max(level * level, TINY)
        return max(level * (1.0 - level) if self.family == BERNOULLI else level, _LEAST_NOISE)

    @hot
    def draw(self, bits: int, mean: float) -> float:
        if self.family == BERNOULLI:
            return 1.0 if uniform(bits) < mean else 0.0
        if self.family == EXPONENTIAL:
            return -mean * math.log(uniform(bits))
        return poisson(mean, bits)

    @hot
    def slopes(self, leader: int, n_a: float, stream: int, n_b: float) -> tuple[float, float]:
        return compare(
            self.family, self.scores[leader], n_a, self.scores[stream], n_b, self.epsilon
        )

    @hot
    def less_rounding(self, index: float, gap: float, n: float) -> float:
        """An index of n samples in all, whose means are `gap` apart."""
        if not 0.0 < index < math.inf:
            return 0.0
        drift = n * min(n, 2.0 * PLAIN_COUNT) * 2.0**-50
        size = n * (1.0 + abs(gap) + self.epsilon) if self.family == POISSON else n
        return index - 2.0**-40 * (index + size) - drift

    @hot
    def sure_index(self, index: float, base: int, leader: int, pair: int) -> float:
        gap = self.scores[base + leader] - self.scores[base + pair]
        return self.less_rounding(index, gap, self.counts[leader] + self.counts[pair])

    @hot
    def forget(self, stream: int) -> None:
        self.penalties[stream] = math.nan

    @hot
    def penalty(self, base: int, pair: int) -> float:
        stream, prior = base + pair, flat_prior(self.family)
        if math.isnan(self.penalties[stream]):
            own = regret(self.family, self.counts[pair], self.scores[stream], prior)
            self.penalties[stream] = own + self.flat_term
        return self.penalties[stream]

    @hot
    def evidence(self, index: float, base: int, leader: int, pair: int) -> float:
        index = self.sure_index(index, base, leader, pair)
        return index - self.penalty(base, leader) - self.penalty(base, pair)

    @hot
    def fresh_pivot(self, mean: float) -> float:
        return 0.0

    @inner
    def fresh_penalty(self, base: int, pair: int) -> float:
        """The regret of a stream's fresh samples under its posterior at adoption."""
        stream, n = base + pair, self.fresh_counts[pair]
        if n == 0.0:
            return 0.0
        if math.isnan(self.fresh_terms[stream]):
            flat = flat_prior(self.family)
            seen = tally(self.family, self.base_counts[pair], self.base_scores[stream])
            prior = flat[0] + seen[0], flat[1] + seen[1]
            if math.isnan(self.prior_terms[stream]):
                self.prior_terms[stream] = prior_term(self.family, prior)
            own = regret(self.family, n, self.fresh_sums[stream] / n, prior)
            # These sums are always plain, so they drift for ever.
            self.fresh_terms[stream] = own + self.prior_terms[stream] + n * n * 2.0**-49
        return self.fresh_terms[stream]

    @hot
    def fresh_evidence(self, base: int, leader: int, pair: int) -> float:
        n_a, n_b, index = self.fresh_counts[leader], self.fresh_counts[pair], 0.0
        if n_a * n_b > 0.0:
            a, b = self.fresh_sums[base + leader] / n_a, self.fresh_sums[base + pair] / n_b
            if a + self.epsilon > b:
                d_a, d_b = compare(self.family, a, n_a, b, n_b, self.epsilon)
                index = self.less_rounding(n_a * d_a + n_b * d_b, a - b, n_a + n_b)
        return index - self.fresh_penalty(base, leader) - self.fresh_penalty(base, pair)
