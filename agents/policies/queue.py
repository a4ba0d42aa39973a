"""Keeps each player's most urgent challenge, looking only at what changed.

A pair's ticket is an integer that sorts like its urgency, with the pair's position in the lowest
bits. So one branch-free minimum finds both, and urgencies equal to nine digits go to the first.
"""

import numpy as np

from matching_gym._compiler import Int, hot, inner
from matching_gym.core.challenges import is_behind, touched
from matching_gym.core.state import Ints, PairInts, PlayerInts

from .sampler import Episode, Sampler

_POSITION = 2**21 - 1  # room for `MAX_PAIRS`
_LARGEST, _NEVER = 2**63 - 1, 0x7FF0000000000000  # the second is inf's ticket
# Up to here, scanning all tickets costs less than keeping each row's least.
_FEW_PAIRS = 40


@hot
def _least(tickets: Ints, size: int) -> int:
    even, odd = _NEVER, tickets[size - 1]  # two chains, which the processor overlaps
    for n in range(0, size - 1, 2):
        even, odd = min(even, tickets[n]), min(odd, tickets[n + 1])
    return min(even, odd)


class Queue(Sampler[Episode]):
    """The compiled half of an agent. A subclass gives `choose`, and `prioritise` for rounds."""

    touches: Int  # the state's, when this last looked
    row_tickets: PlayerInts
    tickets: PairInts

    @hot
    def urgency(self, s: Episode, pair: int) -> float:
        """Lower is more urgent; inf is never, as for a pair that is no challenge."""
        return s.index[pair]

    @hot
    def ticket(self, s: Episode, pair: int) -> int:
        bits = np.float64(self.urgency(s, pair)).view(np.int64)
        bits ^= (bits >> 63) & _LARGEST  # negative floats sort backwards
        return (bits & ~_POSITION) | pair  # type: ignore[return-value]

    @hot
    def scan_row(self, s: Episode, i: int) -> None:
        row = i * s.arms
        first = _NEVER | row
        for slot in range(row, row + s.rival_count[i]):
            first = min(first, self.tickets[s.rivals[slot]])
        self.row_tickets[i] = first

    @inner
    def update_all(self, s: Episode) -> None:
        for pair in range(s.pairs):
            self.tickets[pair] = _LARGEST
        for i in range(s.players):
            for slot in range(i * s.arms, i * s.arms + s.rival_count[i]):
                self.tickets[s.rivals[slot]] = self.ticket(s, s.rivals[slot])
            self.scan_row(s, i)

    @hot
    def most_urgent(self, s: Episode) -> int:
        """The pair of least urgency; one that is no challenge if there is none."""
        if is_behind(s, self.touches):
            self.update_all(s)
        else:
            for turn in range(self.touches, s.touches):
                pair = touched(s, turn)
                ticket = self.tickets[pair] = self.ticket(s, pair)
                if s.pairs > _FEW_PAIRS:
                    i = s.player_of[pair]
                    if self.row_tickets[i] & _POSITION == pair:
                        self.scan_row(s, i)
                    else:
                        self.row_tickets[i] = min(ticket, self.row_tickets[i])
        self.touches = s.touches
        if s.pairs > _FEW_PAIRS:
            return _least(self.row_tickets, s.players) & _POSITION
        return _least(self.tickets, s.pairs) & _POSITION

    @inner
    def most_urgent_of(self, s: Episode, i: int) -> int:
        """The same among player i's pairs, once `most_urgent` has been called."""
        self.scan_row(s, i)
        return self.row_tickets[i] & _POSITION
