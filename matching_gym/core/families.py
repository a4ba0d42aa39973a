"""Reward families: divergences, and the comparison of two means."""

import math

from .jit import hot, inner
from .state import State

FAMILIES = ("gaussian", "bernoulli", "poisson", "exponential")
GAUSSIAN, BERNOULLI, POISSON, EXPONENTIAL = range(4)

# A gamma prior, on the Poisson mean and on the exponential rate, that is nearly flat in log scale.
PRIOR_SHAPE, PRIOR_RATE = 0.1, 1e-4
_LOG_PRIOR_NORM = PRIOR_SHAPE * math.log(PRIOR_RATE) - math.lgamma(PRIOR_SHAPE)


@hot
def _log_excess(top: float, bottom: float) -> float:
    """r - 1 - log r for r = top / bottom, accurate near r = 1."""
    u = (top - bottom) / bottom
    return u - (math.log1p(u) if abs(u) < 0.01 else math.log(top / bottom))


@hot
def _poisson_divergence(a: float, x: float) -> float:
    return a * _log_excess(x, a) if a > 0.0 else x


@inner
def _divergence(family: int, a: float, x: float) -> float:
    """KL divergence from mean a to mean x, outside the Gaussian family."""
    if family == EXPONENTIAL:
        return _log_excess(a, x) if x > 0.0 else math.inf
    if family == POISSON:
        return _poisson_divergence(a, x)
    return _poisson_divergence(a, x) + _poisson_divergence(1.0 - a, 1.0 - x)


@hot
def _variance(family: int, x: float) -> tuple[float, float]:
    """The variance at mean x, and its derivative."""
    if family == BERNOULLI:
        return x * (1.0 - x), 1.0 - 2.0 * x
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
        v_x, slope_x = _variance(family, x)
        v_y, slope_y = _variance(family, x + shift)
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
    if epsilon > 0.0:
        x = _meeting_point(family, a, n_a, b, n_b, epsilon)
    else:
        x = b + (a - b) * (n_a / (n_a + n_b))
    y = x + epsilon
    if family == BERNOULLI:
        x, y = min(x, 1.0), min(y, 1.0)
    return _divergence(family, a, x), _divergence(family, b, y)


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


@inner
def mixture_penalty(family: int, n: float, mean: float) -> float:
    """A stream's maximised log-likelihood minus its log marginal likelihood under the prior."""
    if family == GAUSSIAN:
        return 0.5 * math.log(1.0 + n)
    total = n * mean
    if family == EXPONENTIAL:
        best = -n * (math.log(mean) + 1.0)
        shape, rate = PRIOR_SHAPE + n, PRIOR_RATE + total
    else:
        best = total * math.log(mean) if mean > 0.0 else 0.0
        if family == BERNOULLI:
            rest = n - total
            if mean < 1.0:
                best += rest * math.log(1.0 - mean)
            log_beta = math.lgamma(total + 0.5) + math.lgamma(rest + 0.5) - math.lgamma(n + 1.0)
            return best - log_beta + math.log(math.pi)
        best -= total
        shape, rate = PRIOR_SHAPE + total, PRIOR_RATE + n
    return best - (_LOG_PRIOR_NORM + math.lgamma(shape) - shape * math.log(rate))
