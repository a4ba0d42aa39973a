"""Reward families: divergences, and the comparison of two means."""

import math

import numpy as np

from .jit import hot, inner
from .state import State

FAMILIES = ("gaussian", "bernoulli", "poisson", "exponential")
GAUSSIAN, BERNOULLI, POISSON, EXPONENTIAL = range(4)

# A gamma prior, on the Poisson mean and on the exponential rate, that is nearly flat in log scale.
PRIOR_SHAPE, PRIOR_RATE = 0.1, 1e-4
_LOG_PRIOR_NORM = PRIOR_SHAPE * math.log(PRIOR_RATE) - math.lgamma(PRIOR_SHAPE)


# Smaller means are taken as this one or as 0, so that no ratio of two means overflows.
_TINY = 1e-280
# Up to this count, and to this many sigmas in a Gaussian sum, a mean is its sum over its count.
PLAIN_COUNT, PLAIN_SUM = 2.0**20, 2.0**33


@hot
def _log_excess(top: float, bottom: float) -> float:
    """r - 1 - log r for r = top / bottom, accurate near r = 1."""
    u = (top - bottom) / bottom
    return u - (math.log1p(u) if abs(u) < 0.01 else math.log(top / bottom))


@hot
def _poisson_divergence(a: float, x: float) -> float:
    # An x that was rounded to 0 must not give an infinity. Raising it only lowers the result.
    return a * _log_excess(max(x, 1e-20 * a), a) if a > _TINY else x


@hot
def _divergence(family: int, a: float, x: float, rest: float) -> float:
    """KL divergence from mean a to mean x, outside the Gaussian family. `rest` is 1 - x."""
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
def _compare_numerically(
    family: int, a: float, n_a: float, b: float, n_b: float, epsilon: float
) -> tuple[float, float]:
    unit = 1.0
    if family == EXPONENTIAL:
        a, b = max(a, _TINY), max(b, _TINY)
        unit = a + epsilon  # the cubic would underflow at tiny means
    if epsilon > 0.0:
        x = unit * _meeting_point(family, a / unit, n_a, b / unit, n_b, epsilon / unit)
    else:
        x = b + (a - b) * (n_a / (n_a + n_b))
    d_a = _divergence(family, a, x, 1.0 - x)
    return d_a, _divergence(family, b, x + epsilon, (1.0 - epsilon) - x)


@hot
def compare(s: State, a: float, n_a: float, b: float, n_b: float) -> tuple[float, float]:
    """d(a, x) and d(b, x + epsilon), at the x where leader a is most cheaply overtaken by b.

    These are the derivatives of the comparison's index in n_a and in n_b.
    """
    if s.family != GAUSSIAN:
        return _compare_numerically(s.family, a, n_a, b, n_b, s.epsilon)
    unit = (a - b + s.epsilon) * (1.0 / (n_a + n_b))  # the division need not wait for a and b
    scale = unit * unit * s.half_precision
    return scale * (n_b * n_b), scale * (n_a * n_a)


@hot
def _gaussian_mean_error(s: State, mean: float, n: float) -> float:
    """How far rounding can have moved a mean: in its sum, and then by half its last place."""
    binade = np.int64(np.float64(mean).view(np.int64) & 0x7FF0000000000000).view(np.float64)
    return 2.0**-53 * (min(n * (abs(mean) + s.sigma), 4.0 * PLAIN_SUM * s.sigma) + float(binade))


@hot
def sure_index(s: State, index: float, a: float, n_a: float, b: float, n_b: float) -> float:
    """A comparison's index less all that rounding can have added to it."""
    if not 0.0 < index < math.inf:
        return 0.0
    if s.family != GAUSSIAN:
        n = n_a + n_b
        drift = n * min(n, 2.0 * PLAIN_COUNT) * 2.0**-50
        size = n * (1.0 + abs(a - b) + s.epsilon) if s.family == POISSON else n
        return index - 2.0**-40 * (index + size) - drift
    gap = abs(a - b + s.epsilon)
    error = _gaussian_mean_error(s, a, n_a) + _gaussian_mean_error(s, b, n_b) + 2.0**-52 * s.epsilon
    kept = max(1.0 - 2.0**-48 - error / gap, 0.0)
    return index * (kept * kept)


@inner
def mixture_penalty(family: int, n: float, mean: float) -> float:
    """A stream's maximised log-likelihood minus its log marginal likelihood, rounded up."""
    if family == GAUSSIAN:
        return 0.5 * math.log(1.0 + n)
    total = n * mean
    if family == EXPONENTIAL:
        best = -n * (math.log(max(mean, _TINY)) + 1.0)
        shape, rate = PRIOR_SHAPE + n, PRIOR_RATE + total
    else:
        best = total * math.log(mean) if mean > 0.0 else 0.0
        if family == BERNOULLI:
            rest = n * (1.0 - mean)
            if mean < 1.0:
                best += rest * math.log(1.0 - mean)
            whole = math.lgamma(n + 1.0)
            log_beta = math.lgamma(total + 0.5) + math.lgamma(rest + 0.5) - whole
            return best - log_beta + math.log(math.pi) + 2.0**-48 * (whole + 1.0)
        best -= total
        shape, rate = PRIOR_SHAPE + total, PRIOR_RATE + n
    log_gamma, log_scale = math.lgamma(shape), shape * math.log(rate)
    rounding = 2.0**-48 * (abs(best) + abs(log_gamma) + abs(log_scale) + shape)
    return best - (_LOG_PRIOR_NORM + log_gamma - log_scale) + rounding
