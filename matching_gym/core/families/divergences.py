"""Divergences of the Bernoulli, Poisson and exponential laws, and where two means meet."""

import math

from ..._compiler import hot, inner

BERNOULLI, POISSON, EXPONENTIAL = range(3)
# Smaller means are taken as this one or as 0, so that no ratio of two means overflows.
TINY = 1e-280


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
