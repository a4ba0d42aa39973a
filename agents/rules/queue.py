"""Keeps each player's most urgent challenge, looking only at what changed.

A pair's ticket is an integer that sorts like its urgency, with the pair's position in the lowest
bits. So one branch-free minimum finds both, and urgencies equal to nine digits go to the first.
"""

import math

import numpy as np

from matching_gym.core.jit import hot, inner
from matching_gym.core.records import Int
from matching_gym.core.state import PairInts, PlayerInts, State

from .sampler import Sampler

_POSITION = 2**21 - 1  # room for `MAX_PAIRS`
_LARGEST, _NEVER = 2**63 - 1, 0x7FF0000000000000  # the second is inf's ticket
# Up to here, scanning a row costs less than a mispredicted branch that might skip it.
_SHORT_ROW = 8
_UNSAMPLED = -1e6


@hot
def with_count(s: State, pair: int, standing: float) -> float:
    """The count keeps a near tie from starving a challenger that was merely unlucky."""
    return standing + math.log(s.counts[pair]) if s.counts[pair] > 0.0 else _UNSAMPLED


class Queue(Sampler):
    touches: Int  # the state's, when this last looked
    row_tickets: PlayerInts
    tickets: PairInts

    @hot
    def urgency(self, s: State, pair: int) -> float:
        """Lower is more urgent; inf is never, as for a pair that is no challenge."""
        return s.index[pair]

    @hot
    def reset(self, s: State) -> None:
        self.reset_queue(s)

    @inner
    def reset_queue(self, s: State) -> None:
        for pair in range(s.pairs):
            self.tickets[pair] = _LARGEST
        self.touches = s.touches - s.journal_size - 1

    @hot
    def ticket(self, s: State, pair: int) -> int:
        bits = np.float64(self.urgency(s, pair)).view(np.int64)
        bits ^= (bits >> 63) & _LARGEST  # negative floats sort backwards
        return (bits & ~_POSITION) | pair  # type: ignore[return-value]

    @hot
    def scan_row(self, s: State, i: int) -> None:
        row = i * s.arms
        first = _NEVER | row
        for slot in range(row, row + s.rival_count[i]):
            first = min(first, self.tickets[s.rivals[slot]])
        self.row_tickets[i] = first

    @inner
    def update_all(self, s: State) -> None:
        for i in range(s.players):
            for slot in range(i * s.arms, i * s.arms + s.rival_count[i]):
                self.tickets[s.rivals[slot]] = self.ticket(s, s.rivals[slot])
            self.scan_row(s, i)

    @hot
    def most_urgent(self, s: State) -> int:
        """The pair of least urgency; one that is no challenge if there is none."""
        if s.touches - self.touches > s.journal_size:
            self.update_all(s)
        else:
            for turn in range(self.touches, s.touches):
                pair = s.journal[turn & (s.journal_size - 1)]
                i = s.player_of[pair]
                ticket = self.tickets[pair] = self.ticket(s, pair)
                if s.arms <= _SHORT_ROW or self.row_tickets[i] & _POSITION == pair:
                    self.scan_row(s, i)
                else:
                    self.row_tickets[i] = min(ticket, self.row_tickets[i])
        self.touches = s.touches
        first = _LARGEST
        for i in range(s.players):
            first = min(first, self.row_tickets[i])
        return first & _POSITION

    @hot
    def most_urgent_of(self, i: int) -> int:
        """The same among player i's pairs, once `most_urgent` has been called."""
        return self.row_tickets[i] & _POSITION
