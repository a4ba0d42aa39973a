"""The reward of `EvidenceShaping`: what a sample of each pair is expected to add for the stop.

A comparison's index grows with ab / (a + b), where a and b are its two pairs' counts. A sample
earns the rise in that, summed over the challenges that the stop is waiting for. Those that are
furthest behind count most. The constants were chosen on generated markets.
"""

import math

import numpy as np

from .._compiler import entry, hot
from ..core.logarithms import log_count
from ..core.state import ARM, PLAYER, Floats, State
from ..problem.building import States

_HEAD_START = 0.5  # of each count, so that two unsampled pairs share a gain
# The power of the least lead over a challenge's own, by which that challenge counts.
_FOCUS, _LEAD_WHEN_CLEARED = 4.0, 10.0
# Two pairs with equal counts would each earn a quarter.
_SCALE = 2.0


@hot
def _lead(s: State, pair: int) -> float:
    """The count keeps a near tie from starving a challenger that was merely unlucky."""
    share = max(s.clearance(pair), 0.0)
    return (
        1.0 + share * _LEAD_WHEN_CLEARED + max(1.0 - share, 0.0) * log_count(1.0 + s.counts[pair])
    )


@hot
def _share_out(s: State, leader: int, pair: int, weight: float, gains: Floats) -> None:
    a, b = s.counts[leader] + _HEAD_START, s.counts[pair] + _HEAD_START
    gains[leader] += weight * (b / (a + b)) ** 2
    gains[pair] += weight * (a / (a + b)) ** 2


@entry
def _fill_gains(states: State, afterwards: float, gains: Floats) -> None:
    for row in range(len(gains)):
        s, least = states.row(row), math.inf
        for pair in range(s.pairs):
            if s.sides[pair] and s.is_waiting(pair):
                least = min(least, _lead(s, pair))
        for pair in range(s.pairs):
            share = 1.0 if s.is_waiting(pair) else afterwards
            if s.sides[pair] and share > 0.0 and least < math.inf:
                weight = _SCALE * share * min(least / _lead(s, pair), 1.0) ** _FOCUS
                leaders = s.leaders(pair)
                if s.sides[pair] & PLAYER:
                    _share_out(s, leaders[0], pair, weight, gains[row])
                if s.sides[pair] & ARM:
                    _share_out(s, leaders[1], pair, weight, gains[row])


def evidence_gains(states: States, afterwards: float = 0.0) -> Floats:
    """From 0 to 1, a row for each state. A challenge that is done counts by `afterwards`."""
    _fill_gains(states, afterwards, gains := np.zeros(states["counts"].shape))
    return np.minimum(gains, 1.0)
