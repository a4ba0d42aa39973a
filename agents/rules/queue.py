"""Keeps each player's most urgent challenge, looking only at what the last sample changed."""

import math

from matching_gym.core.jit import hot, inner
from matching_gym.core.state import EVERYTHING, NOTHING, ONE_PAIR, State

from .urgency import urgency


@hot
def _scan_row(s: State, i: int) -> None:
    row = i * s.arms
    best, least = 0, s.priority[row]
    for k in range(1, s.arms):
        if s.priority[row + k] < least:
            best, least = k, s.priority[row + k]
    s.row_best[i], s.row_priority[i] = best, least


@hot
def _update_row(s: State, i: int, measure: int) -> None:
    for k in range(s.arms):
        s.priority[i * s.arms + k] = urgency(s, i, k, measure)
    _scan_row(s, i)


@hot
def _update_pair(s: State, i: int, k: int, measure: int) -> None:
    value = s.priority[i * s.arms + k] = urgency(s, i, k, measure)
    if (k == s.row_best[i]) | (value <= s.row_priority[i]):
        _scan_row(s, i)


@inner
def _update_all(s: State, measure: int) -> None:
    for i in range(s.players):
        _update_row(s, i, measure)


@hot
def most_urgent_player(s: State, measure: int) -> int:
    """The owner of the challenge of least `measure`, which is then `s.row_best[player]`."""
    if s.change == ONE_PAIR:
        _update_pair(s, s.last_player, s.last_arm, measure)
    elif s.change == EVERYTHING:
        _update_all(s, measure)
    elif s.change != NOTHING:
        _update_row(s, s.last_player, measure)
        if s.two_sided:
            for j in range(s.players):
                _update_pair(s, j, s.last_arm, measure)
    s.change = NOTHING
    best, least = 0, math.inf
    for i in range(s.players):
        if s.row_priority[i] < least:
            best, least = i, s.row_priority[i]
    return best
