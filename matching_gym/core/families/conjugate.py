"""Bernoulli, Poisson and exponential rewards, whose evidence comes from conjugate priors."""

import math

from ..._compiler import FixedFloat, FixedInt, hot, inner
from ..randomness import poisson, uniform
from ..state import Constants, Settings, StreamFloats
from .family import PLAIN_COUNT, Family

BERNOULLI, POISSON, EXPONENTIAL = range(3)
# Smaller means are taken as this one or as 0, so that no ratio of two means overflows.
TINY = 1e-280
# A gamma prior, on the Poisson mean and on the exponential rate, that is nearly flat in log scale.
_SHAPE, _RATE = 0.1, 1e-4
_LEAST_NOISE = 0.02  # since the first few rewards may all be 0


# The divergences, and where two means meet, for the index.


@hot
def _log_excess(top: float, bottom: float) -> float:
    """r - 1 - log r for r = top / bottom, accurate near r = 1."""
    u = (top - bottom) / bottom
    return u - (math.log1p(u) if abs(u) < 0.01 else math.log(top / bottom))


@hot
def _poisson_divergence(a: float, x: float) -> float:
    # An x that was rounded to 0 must not give an infinity. Raising it only lowers the result.
    return a * _log_excess(max(x, 1e-20 * a), a) if a > TINY else x


@hot
def _divergence(family: int, a: float, x: float, rest: float) -> float:
    """KL divergence from mean a to mean x. `rest` is 1 - x."""
    if family == EXPONENTIAL:
        return _log_excess(a, x)
    if family == POISSON:
        return _poisson_divergence(a, x)
    return _poisson_divergence(a, x) + _poisson_divergence(1.0 - a, max(rest, 0.0))


@hot
def _variance(family: int, x: float, rest: float) -> tuple[float, float]:
    """The variance at mean x, and its derivative. `rest` is 1 - x."""
    if family == BERNOULLI:
        return x * rest, rest - x
    if family == POISSON:
        return x, 1.0
    return x * x, 2.0 * x


@inner
def _meeting_point(family: int, a: float, n_a: float, b: float, n_b: float, shift: float) -> float:
    """The x that minimises n_a d(a, x) + n_b d(b, x + shift), by bracketed Newton steps."""
    low = max(b - shift, 0.0)
    high = min(a, 1.0 - shift) if family == BERNOULLI else a
    if high <= low:
        return high
    x = (n_a * high + n_b * low) / (n_a + n_b)
    for _ in range(100):
        v_x, slope_x = _variance(family, x, 1.0 - x)
        v_y, slope_y = _variance(family, x + shift, (1.0 - shift) - x)
        pull_a, pull_b = n_a * (x - a), n_b * (x + shift - b)
        residual = pull_a * v_y + pull_b * v_x
        if residual > 0.0:
            high = x
        else:
            low = x
        step = residual / (n_a * v_y + pull_a * slope_y + n_b * v_x + pull_b * slope_x)
        if abs(step) <= 1e-13 * x or high - low <= 1e-13 * high:
            break
        x = x - step if low < x - step < high else 0.5 * (low + high)
    return x


@inner
def compare(
    family: int, a: float, n_a: float, b: float, n_b: float, epsilon: float
) -> tuple[float, float]:
    """d(a, x) and d(b, x + epsilon), at the x where leader a is most cheaply overtaken by b."""
    unit = 1.0
    if family == EXPONENTIAL:
        a, b = max(a, TINY), max(b, TINY)
        unit = a + epsilon  # the cubic would underflow at tiny means
    if epsilon > 0.0:
        x = unit * _meeting_point(family, a / unit, n_a, b / unit, n_b, epsilon / unit)
    else:
        x = b + (a - b) * (n_a / (n_a + n_b))
    d_a = _divergence(family, a, x, 1.0 - x)
    return d_a, _divergence(family, b, x + epsilon, (1.0 - epsilon) - x)


# The marginal likelihoods, for the proof's R.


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
    def family_constants(cls, problem: Settings) -> Constants:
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
