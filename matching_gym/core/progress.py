"""Keeps the sum of the challenges' clearances, looking only at what changed.

Each share is a whole number, so the sum does not depend on the order of updates.
"""

from .._compiler import hot, inner, pick
from .challenges import is_behind, touched
from .interfaces import State

_WHOLE = 2**40


@hot
def _tally(s: State, pair: int) -> None:
    """A pair's entry is 0 for no challenge, and otherwise 1 plus its share."""
    value, before = s.clearance(pair), s.shares[pair]
    value = pick(value > 0.0, value, 0.0)
    now = (1 + int(pick(value < 1.0, value, 1.0) * _WHOLE)) * (s.sides[pair] != 0)
    s.shares[pair] = now
    s.share_total += now - before
    s.challenge_count += (now > 0) - (before > 0)
    s.cleared_count += (now > _WHOLE) - (before > _WHOLE)


@inner
def _tally_all(s: State) -> None:
    for pair in range(s.pairs):
        _tally(s, pair)


@hot
def progress(s: State) -> tuple[float, int]:
    """The challenges' mean clearance, each clipped to [0, 1], and how many are still open."""
    if s.clearances_drift or is_behind(s, s.tallied):
        _tally_all(s)
    else:
        for turn in range(s.tallied, s.touches):
            _tally(s, touched(s, turn))
    s.tallied, count = s.touches, s.challenge_count
    mean = (s.share_total - count) / (count * _WHOLE) if count else 1.0
    return mean, count - s.cleared_count
