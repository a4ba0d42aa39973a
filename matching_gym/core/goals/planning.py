"""Plans the comparisons that show a stable matching to be one side's best. See docs/proofs.

Each side of a pair has at most one duty: to be shown below, or above, a partner in its row or
column. `duties` holds the partner plus 1, negated for "above", or 0. To be below a holder is to be
below them all.
"""

import math

from ..._compiler import hot, inner
from ..challenges import player_leader
from ..matching.recommendation import best_suitor, prefers
from ..needs import rate
from ..state import ArmFloats, ArmInts, PairInts, PlayerInts, StreamFloats
from .improvement import Improving


class Planning(Improving):
    """Arms are peeled off one by one, and no arrow may lead to an arm that is still there."""

    duties: StreamFloats
    is_witness: PairInts
    arm_witness: ArmInts  # the favourite among the players who would switch to the arm
    player_witness: PlayerInts
    is_peeled: ArmInts
    peeling_cost: ArmFloats

    @hot
    def cost_of(self, base: int, upper: int, lower: int) -> float:
        """Roughly the samples that show one pair above another; inf if the means say otherwise."""
        if base and not self.two_sided:  # a known order is free, but a tie in it is no order
            return 0.0 if self.scores[base + upper] > self.scores[base + lower] else math.inf
        if self.scores[base + upper] < self.scores[base + lower]:
            return math.inf
        return 1.0 / rate(self, base, upper, lower)

    @hot
    def assign(self, base: int, pair: int, partner: int, sign: int) -> None:
        if base == 0 or self.two_sided:  # a known order needs no showing
            self.duties[base + pair] = sign * (partner + 1)

    @hot
    def ways_to_refute(self, i: int, k: int) -> tuple[float, float]:
        """The costs of showing that there is no wish for the pair, or that a witness outdoes it."""
        pair, weakest = i * self.arms + k, self.holder_of[k] * self.arms + k
        if self.for_players:
            j = self.arm_witness[k]
            below = (
                self.cost_of(self.pairs, j * self.arms + k, pair) if j >= 0 and j != i else math.inf
            )
            return self.cost_of(0, player_leader(self, i), pair), below
        w = self.player_witness[i]
        below = self.cost_of(0, i * self.arms + w, pair) if w >= 0 and w != k else math.inf
        return self.cost_of(self.pairs, weakest, pair), below

    @hot
    def is_arrow(self, i: int, k: int) -> bool:
        """Whether the pair could link two arms that are both still there."""
        own = self.arm_of[i]
        if own < 0 or own == k or self.is_peeled[own] or self.is_peeled[k]:
            return False
        return self.allows(i * self.arms + k)

    @hot
    def refutation_cost(self, i: int, k: int) -> float:
        if not self.is_arrow(i, k):
            return 0.0
        unwanted, outdone = self.ways_to_refute(i, k)
        return min(unwanted, outdone, 1e12)

    @inner
    def refute(self, i: int, k: int) -> None:
        pair, (unwanted, outdone) = i * self.arms + k, self.ways_to_refute(i, k)
        if unwanted <= outdone and self.for_players:
            self.assign(0, pair, player_leader(self, i), 1)
        elif unwanted <= outdone:
            self.assign(self.pairs, pair, self.holder(k, 0), 1)
        else:
            j, w = (self.arm_witness[k], k) if self.for_players else (i, self.player_witness[i])
            witness = j * self.arms + w
            self.is_witness[witness] = 1
            self.assign(self.pairs * self.for_players, pair, witness, 1)
            # The witness is wanted on one side, and refused on the other.
            if self.arm_of[j] >= 0:
                self.assign(0, witness, player_leader(self, j), -1 if self.for_players else 1)
            if self.holder_of[w] >= 0:
                self.assign(self.pairs, witness, self.holder(w, 0), 1 if self.for_players else -1)

    @hot
    def leads_out(self, i: int) -> bool:
        """Whether player i's own arrow ends at an arm that is gone."""
        return self.player_witness[i] < 0 or self.is_peeled[self.player_witness[i]] != 0

    @inner
    def can_peel(self, k: int) -> bool:
        if not self.for_players:
            return self.leads_out(self.holder_of[k])
        j = self.arm_witness[k]
        if j < 0:
            return True
        # Every suitor that is tied with the witness has an arrow too.
        for place in range(self.arm_position[j * self.arms + k], self.players):
            i = self.arm_order[k * self.players + place]
            if i != j and self.cost_of(self.pairs, j * self.arms + k, i * self.arms + k) < math.inf:
                break
            if self.is_arrow(i, k) and prefers(self, i, k, self.arm_of[i]):
                return False
        return True

    @inner
    def peel_for_players(self, k: int) -> None:
        for i in range(self.players):
            if self.is_arrow(i, k):
                self.refute(i, k)
            elif self.arm_of[i] == k:
                for other in range(self.arms):
                    self.peeling_cost[other] -= self.refutation_cost(i, other)

    @inner
    def peel_for_arms(self, k: int) -> None:
        weakest = self.holder(k, 0)
        for n in range(self.holders(k)):
            holder, cost = self.holder(k, n), 0.0
            i = self.player_of[holder]
            for other in range(self.arms):
                cost += self.refutation_cost(i, other)
            # A holder that is shown above the weakest is never the one to be dropped.
            if n > 0 and (
                not self.leads_out(i) or self.cost_of(self.pairs, holder, weakest) <= cost
            ):
                self.assign(self.pairs, holder, weakest, -1)
                continue
            for other in range(self.arms):
                if self.is_arrow(i, other):
                    self.refute(i, other)
        for other in range(self.arms):
            if not self.is_peeled[other]:
                self.peeling_cost[other] -= self.refutation_cost(self.holder_of[other], k)

    @inner
    def find_witnesses(self) -> None:
        for i in range(self.players):
            self.player_witness[i] = best_suitor(self, i)
        for k in range(self.arms):
            self.arm_witness[k] = -1
            for place in range(self.players):
                i = self.arm_order[k * self.players + place]
                if (
                    self.arm_of[i] != k
                    and self.allows(i * self.arms + k)
                    and prefers(self, i, k, self.arm_of[i])
                ):
                    self.arm_witness[k] = i
                    break

    @inner
    def plan(self) -> None:
        """The recommendation must be that side's best under the scores."""
        for pair in range(self.pairs):
            self.duties[pair] = self.duties[self.pairs + pair] = 0.0
            self.is_witness[pair] = 0
        if self.needs_levels():
            self.plan_by_levels()
        else:
            self.plan_by_peeling()

    @hot
    def needs_levels(self) -> bool:
        """Under tied ranks an arm may trade any holder, so it cannot be peeled off whole."""
        return not self.for_players and self.has_tied_ranks()

    @inner
    def plan_by_levels(self) -> None:
        """Each move that would not lead down the levels is shown worse than a keen arm."""
        self.judge_by_scores()
        self.can_be_bettered()
        for i in range(self.players):
            row, keenest = i * self.arms, self.keenest_arm(i)
            for k in range(self.arms if keenest >= 0 else 0):
                if self.allows(row + k) and k != self.arm_of[i]:
                    tail, head, gain = self.move_for_arms(i, k)
                    if head >= 0 and self.levels[tail] < self.levels[head] + gain:
                        self.assign(0, row + k, row + keenest, 1)
                        self.is_witness[row + keenest] = 1

    @inner
    def plan_by_peeling(self) -> None:
        self.find_witnesses()
        for k in range(self.arms):
            # Stability already shows that nobody wants an arm with a free seat.
            self.is_peeled[k], self.peeling_cost[k] = self.holder_of[k] < 0, 0.0
        for i in range(self.players):
            for k in range(self.arms):
                if self.is_arrow(i, k) and (
                    self.for_players or self.holder_of[self.arm_of[i]] == i
                ):
                    self.peeling_cost[k if self.for_players else self.arm_of[i]] += (
                        self.refutation_cost(i, k)
                    )
        for _ in range(self.arms):
            best = -1
            for k in range(self.arms):
                if not self.is_peeled[k] and self.can_peel(k):
                    if best < 0 or self.peeling_cost[k] < self.peeling_cost[best]:
                        best = k
            if best < 0:
                break
            if self.for_players:
                self.peel_for_players(best)
            else:
                self.peel_for_arms(best)
            self.is_peeled[best] = 1
