"""Intervals. All are at 95%."""

import math
from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike

_Z = NormalDist().inv_cdf(0.975)


def mean_interval(values: ArrayLike) -> tuple[float, float]:
    """The mean and the half-width of its normal interval, which is NaN for a single value."""
    array = np.asarray(values, np.float64)
    spread = array.std(ddof=1) if len(array) > 1 else math.nan
    return float(array.mean()), float(_Z * spread / math.sqrt(len(array)))


def binomial_interval(events: int, trials: int) -> tuple[float, float]:
    """The exact (Clopper-Pearson) interval."""
    from scipy.stats import binomtest

    low, high = binomtest(events, trials).proportion_ci(method="exact")
    return float(low), float(high)
