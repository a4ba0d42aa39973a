"""Arms with several seats, and pairs that are ruled out."""

import math

from ..._compiler import hot, inner
from ..challenges import arm_leader, comparison
from ..state import ARM, ArmFloats, ArmInts, PlayerInts, State, StreamInts


class Seats(State):
    """An arm's side speaks only if its weakest holder does, and its least index counts."""

    has_seats = True
    first_seat: ArmInts
    filled: ArmInts
    seated: PlayerInts  # each arm's holders as pairs, from the weakest up
    fewest: ArmFloats  # the least count among an arm's holders
    led_by: StreamInts

    @hot
    def holder(self, k: int, n: int) -> int:
        return self.seated[self.first_seat[k] + n]

    @hot
    def leaders(self, pair: int) -> tuple[int, int]:
        if self.has_goal or self.sides[pair] & ARM:
            return self.led_by[pair], self.led_by[self.pairs + pair]
        # A silent comparison is not refreshed when the arm's weakest holder changes.
        return self.led_by[pair], arm_leader(self, pair % self.arms)

    @hot
    def leads(self, leader: int, stream: int) -> bool:
        return self.led_by[stream] == leader

    @hot
    def weakest_link(self, pair: int, weakest: int) -> int:
        """The holder whose comparison with the pair has the least index."""
        k, best, n_b = pair % self.arms, weakest, self.counts[pair]
        least = comparison(self, self.pairs, self.counts, weakest, pair)[0]
        for n in range(1, self.capacities[k] if least > 0.0 else 0):
            holder, n_a = self.holder(k, n), self.fewest[k]
            # Later holders are better still, so none does worse than this one on few samples.
            d_a, d_b = self.slopes(self.pairs + holder, n_a, self.pairs + pair, n_b)
            if n_a * d_a + n_b * d_b >= least and not self.has_spread:
                break
            index = comparison(self, self.pairs, self.counts, holder, pair)[0]
            if index < least:
                best, least = holder, index
        return best

    @hot
    def choose_leaders(self, pair: int, of_player: int, weakest: int, sides: int) -> int:
        of_arm = self.weakest_link(pair, weakest) if sides & ARM else weakest
        self.led_by[pair], self.led_by[self.pairs + pair] = of_player, of_arm
        return of_arm

    @inner
    def reseat(self, k: int) -> None:
        first, self.fewest[k] = self.first_seat[k], math.inf
        for seat in range(first, first + self.filled[k]):
            pair = self.seated[seat]
            self.fewest[k] = min(self.fewest[k], self.counts[pair])
            while (
                seat > first and self.arm_position[self.seated[seat - 1]] < self.arm_position[pair]
            ):
                self.seated[seat] = self.seated[seat - 1]
                seat -= 1
            self.seated[seat] = pair
        is_full = self.filled[k] == self.capacities[k] > 0
        self.holder_of[k] = self.player_of[self.seated[first]] if is_full else -1

    @inner
    def seat_players(self) -> None:
        for k in range(self.arms):
            self.filled[k] = 0
        for i in range(self.players):
            if self.arm_of[i] >= 0:
                self.filled[self.arm_of[i]] += 1
        taken = 0
        for k in range(self.arms):
            self.first_seat[k], self.filled[k], taken = taken, 0, taken + self.filled[k]
        for i in range(self.players):
            k = self.arm_of[i]
            if k >= 0:
                self.seated[self.first_seat[k] + self.filled[k]] = i * self.arms + k
                self.filled[k] += 1
        for k in range(self.arms):
            self.reseat(k)
