"""Looks among the empirically stable matchings for the one that is cheapest to certify."""

import math

from ..._compiler import hot, inner
from ..randomness import derive
from ..state import ArmInts, Ints, PlayerFloats, PlayerInts, State
from .recommendation import arms_propose, trial_is_current

# Each matching costs a pass over the pairs, so large markets try only a few.
_WORK = 2**15


@hot
def rate(s: State, base: int, leader: int, pair: int) -> float:
    """About the index of one sample from each, with the benefit of the doubt."""
    n_a, n_b = s.counts[leader], s.counts[pair]
    if n_a * n_b == 0.0:
        return 0.5
    doubt = 0.25 * (n_a + n_b) / (n_a * n_b)
    if s.scores[base + leader] + s.epsilon < s.scores[base + pair]:
        return 0.0
    d_a, d_b = s.slopes(base + leader, 1.0, base + pair, 1.0)
    return d_a + d_b + doubt


class Searching(State):
    cheapest_arm_of: PlayerInts
    next_arm: PlayerInts
    visits: PlayerInts
    hardest: PlayerFloats
    tie_turns: ArmInts

    @hot
    def would_switch(self, i: int, k: int, holder: int) -> bool:
        """Whether arm k would take player i, with its ties broken by the current turn."""
        if holder < 0:
            return True
        own = self.scores[self.pairs + i * self.arms + k]
        other = self.scores[self.pairs + holder * self.arms + k]
        if own != other:
            return own > other
        return derive(self.tie_turns[k], i) < derive(self.tie_turns[k], holder)

    @inner
    def favourite_taker(self, i: int) -> int:
        """Player i's favourite among the arms that would switch to it, in the trial matching."""
        best, row = -1, i * self.arms
        for k in range(self.arms):
            if best < 0 or self.scores[row + k] > self.scores[row + best]:
                if k != self.trial_arm_of[i] and self.allows(row + k):
                    if self.would_switch(i, k, self.trial_holder_of[k]):
                        best = k
        return best

    @inner
    def find_weakest(self, arm_of: Ints, weakest: Ints) -> None:
        """Write each full arm's weakest holder under a matching, and -1 for the other arms."""
        for k in range(self.arms):
            weakest[k], self.arm_flags[k] = -1, 0
        for i in range(self.players):
            k = arm_of[i]
            if k >= 0:
                self.arm_flags[k] += 1
                if weakest[k] < 0 or self.would_switch(weakest[k], k, i):
                    weakest[k] = i
        for k in range(self.arms):
            if self.arm_flags[k] < self.holders(k):
                weakest[k] = -1

    @inner
    def try_player_optimal(self) -> None:
        for i in range(self.players):
            self.trial_arm_of[i] = -1
        self.find_weakest(self.trial_arm_of, self.trial_holder_of)
        for newcomer in range(self.players):
            i = newcomer
            while i >= 0:
                k = self.trial_arm_of[i] = self.favourite_taker(i)
                if k < 0:
                    break
                self.trial_holder_of[k], i = i, self.trial_holder_of[k]
                if i >= 0:
                    self.trial_arm_of[i] = -1
                if self.has_seats:
                    self.find_weakest(self.trial_arm_of, self.trial_holder_of)

    @inner
    def rotate(self, first: int) -> bool:
        """Move the trial matching one rotation towards the arms' best. False if it is there."""
        for i in range(self.players):
            self.visits[i] = -1
        for walk in range(self.players):
            i = (first + walk) % self.players
            while i >= 0 and self.visits[i] < 0:
                self.visits[i] = walk
                k = self.next_arm[i] = self.favourite_taker(i) if self.trial_arm_of[i] >= 0 else -1
                i = self.trial_holder_of[k] if k >= 0 else -1
            if i >= 0 and self.visits[i] == walk:
                while self.trial_arm_of[i] != self.next_arm[i]:
                    k = self.trial_arm_of[i] = self.next_arm[i]
                    i = self.trial_holder_of[k]
                self.find_weakest(self.trial_arm_of, self.trial_holder_of)
                return True
        return False

    @inner
    def trial_cost(self, less_progress: bool) -> float:
        """Roughly the samples that the trial matching needs, for each unit of evidence."""
        total = 0.0
        self.find_weakest(self.trial_arm_of, self.trial_holder_of)
        for i in range(self.players):
            self.hardest[i] = 0.0
        for i in range(self.players):
            own = self.trial_arm_of[i]
            for k in range(self.arms):
                pair, j = i * self.arms + k, self.trial_holder_of[k]
                of_player = of_arm = 0.0
                if k == own or not self.allows(pair):
                    continue
                if j >= 0 and self.two_sided:
                    of_arm = rate(self, self.pairs, j * self.arms + k, pair)
                elif (
                    j >= 0
                    and self.scores[self.pairs + j * self.arms + k]
                    >= self.scores[self.pairs + pair]
                ):
                    continue
                if own >= 0:
                    of_player = rate(self, 0, i * self.arms + own, pair)
                left = min(max(1.0 - self.clearances[pair], 0.0), 1.0) if less_progress else 1.0
                cost = left / max(of_player + of_arm, 1e-300)
                # Challenges share their leader's samples, so each leader pays for its hardest.
                leader = i if of_player >= of_arm else j
                self.hardest[leader] = max(self.hardest[leader], cost)
                total += cost
        for i in range(self.players):
            total += self.hardest[i]
        return total

    @inner
    def finds_cheaper(self, share: float, less_progress: bool) -> bool:
        """Whether a matching costs under this share of the recommendation. It is left as the trial.

        It looks along one chain of rotations. The chain and the arms' tie-breaks vary with time.
        """
        for k in range(self.arms):
            self.tie_turns[k] = derive(self.samples, k)
        self.try_player_optimal()
        least, turns = math.inf, _WORK // self.pairs
        for turn in range(turns + 2):
            cost = math.inf if trial_is_current(self) else self.trial_cost(False)
            if cost < least:
                least = cost
                for i in range(self.players):
                    self.cheapest_arm_of[i] = self.trial_arm_of[i]
            if turn == turns:
                arms_propose(self)
            elif turn < turns and not self.rotate(derive(self.samples, -turn) % self.players):
                break
        if least == math.inf:
            return False
        for i in range(self.players):
            self.trial_arm_of[i] = self.arm_of[i]
        current = self.trial_cost(less_progress)
        for i in range(self.players):
            self.trial_arm_of[i] = self.cheapest_arm_of[i]
        return least < share * current
