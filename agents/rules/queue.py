"""Keeps each player's most urgent challenge, looking only at what the last sample changed.

A pair's ticket is an integer that sorts like its urgency, with the pair's position in the lowest
bits. So one branch-free minimum finds both, and urgencies equal to nine digits go to the first.
"""

import numpy as np

from matching_gym.core.jit import hot, inner
from matching_gym.core.state import EVERYTHING, NOTHING, ONE_PAIR, State

from .urgency import urgency

_POSITION = 2**21 - 1  # room for `MAX_PAIRS`
_LARGEST = 2**63 - 1
# Up to here, scanning a row costs less than a mispredicted branch that might skip it.
_SHORT_ROW = 8


@hot
def _ticket(s: State, i: int, k: int, measure: int) -> int:
    bits = np.float64(urgency(s, i, k, measure)).view(np.int64)
    bits ^= (bits >> 63) & _LARGEST  # negative floats sort backwards
    return int(bits & ~_POSITION) | (i * s.arms + k)


@hot
def _update_row(s: State, i: int, measure: int) -> None:
    first = _LARGEST
    for k in range(s.arms):
        ticket = s.tickets[i * s.arms + k] = _ticket(s, i, k, measure)
        first = min(first, ticket)
    s.row_tickets[i] = first


@hot
def _update_pair(s: State, i: int, k: int, measure: int) -> None:
    row = i * s.arms
    ticket = _ticket(s, i, k, measure)
    if ticket == s.tickets[row + k]:
        return
    s.tickets[row + k] = ticket
    if s.arms <= _SHORT_ROW or s.row_tickets[i] & _POSITION == row + k:
        for other in range(s.arms):
            ticket = min(ticket, s.tickets[row + other])
    else:
        ticket = min(ticket, s.row_tickets[i])
    s.row_tickets[i] = ticket


@inner
def _update_all(s: State, measure: int) -> None:
    for i in range(s.players):
        _update_row(s, i, measure)


@hot
def most_urgent(s: State, measure: int) -> int:
    """The pair of least `measure`; one that is no challenge if there is none."""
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
    first = _LARGEST
    for i in range(s.players):
        first = min(first, s.row_tickets[i])
    return first & _POSITION


@hot
def most_urgent_of(s: State, i: int) -> int:
    """The same among player i's pairs, once `most_urgent` has been called."""
    return s.row_tickets[i] & _POSITION
