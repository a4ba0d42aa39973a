"""Logarithms of counts, which are nearly always small whole numbers."""

import math

import numpy as np

from .._compiler import hot

_KNOWN = 2048
_LOGS = np.array([-math.inf, *map(math.log, range(1, _KNOWN))])


@hot
def log_count(count: float) -> float:
    whole = int(count)
    return _LOGS[whole] if 0 <= whole < _KNOWN and whole == count else math.log(count)
