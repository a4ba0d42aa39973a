"""One pass over a state, which finds what each pair needs and whom its samples would serve.

A *concern* is a pair that needs attention. Before a certificate it is a challenge for which the
stop waits, and its need is the samples that it lacks. On a budget it is any pair that could block,
and its need is what it would be expected to gain.
"""

import math

from .._compiler import FixedInt, Float, Int, hot, inner
from ..core.needs import (
    LEAST_PULL,
    UNSAMPLED_NEED,
    neglected_holder,
    pull,
    samples_needed,
    way_around_a_tie,
)
from ..core.state import (
    ARM,
    PLAYER,
    ArmFloats,
    ArmInts,
    PairFloats,
    PairInts,
    PlayerFloats,
    State,
    StreamInts,
)
from ..problem import Problem
from .beliefs import Beliefs, chance_of_gain, likely_gain, players_part

# A pair's `roles`, as bits.
CONCERN, LEADS, NEGLECTED, CHOICE = 1, 2, 4, 8
# A concern and its leader are in balance at a pull of 1. Beyond this factor either way, more
# samples of the one that is ahead add little, so the mask leaves it out.
_LOPSIDED = 4.0
LEAST_NEED = 1e-9


class Survey(Beliefs):
    seats_per_step: FixedInt
    in_rounds: FixedInt

    roles: PairInts
    needs: PairFloats
    pressures: PairFloats  # of concerns; the most pressing has the highest
    worths: PairFloats  # a pair's share of the needs that its samples serve, summed
    demands: PairFloats  # the largest such share
    anchors: PairFloats
    served: StreamInts  # the most pressing concern that a pair leads on that side, if it `LEADS`
    arm_concerns: ArmInts  # each arm's most pressing, or -1
    neglected_holders: ArmInts  # of those, or -1
    doubtful_holders: ArmInts  # on a budget: each full arm's likeliest to be its weakest
    player_loads: PlayerFloats
    arm_loads: ArmFloats
    greatest_need: Float
    total_need: Float
    greatest_worth: Float
    greatest_load: Float
    most_pressing: Int  # or -1
    only_choice: Int  # or -1

    @classmethod
    def constants(cls, problem: Problem) -> dict[str, int]:
        own = {"seats_per_step": problem.samples_per_step, "in_rounds": problem.rounds}
        return Beliefs.constants(problem) | own

    @hot
    def rivals_of(self, s: State, pair: int) -> tuple[int, int]:
        """The pairs that a concern is compared with by its player and by its arm; -1 for none."""
        i, sides, (of_player, of_arm) = s.player_of[pair], s.sides[pair], s.leaders(pair)
        k = pair - i * s.arms
        if s.step_budget:
            of_player, of_arm, sides = i * s.arms + s.arm_of[i], self.doubtful_holders[k], 0
        has_player = (sides & PLAYER != 0 or s.arm_of[i] >= 0) and of_player != pair
        has_arm = (sides & ARM != 0 or s.holder_of[k] >= 0) and of_arm != pair
        return of_player if has_player else -1, of_arm if has_arm else -1

    @hot
    def is_more_pressing(self, pair: int, other: int) -> bool:
        return other < 0 or self.pressures[pair] > self.pressures[other]

    @hot
    def serve(self, s: State, base: int, leader: int, pair: int, share: float, own: float) -> None:
        """Note that a leader, with this pull, serves a concern."""
        if not self.roles[leader] & LEADS:
            self.roles[leader] |= LEADS
            self.served[leader] = self.served[s.pairs + leader] = -1
        if self.is_more_pressing(pair, self.served[base + leader]):
            self.served[base + leader] = pair
        self.anchors[leader] += own
        if self.anchors[leader] * _LOPSIDED > 1.0 or s.counts[leader] < max(s.counts[pair], 1.0):
            self.roles[leader] |= CHOICE
        self.worths[leader] += share * own
        self.demands[leader] = max(self.demands[leader], share * (own > LEAST_PULL))

    @hot
    def note(self, s: State, pair: int, need: float, pulls: tuple[float, float]) -> None:
        """Share a concern's need between it and its leaders. Its pressure is set already."""
        (of_player, of_arm), k = self.rivals_of(s, pair), pair - s.player_of[pair] * s.arms
        share = need / (1.0 + pulls[0] + pulls[1])
        self.roles[pair] |= CONCERN
        self.needs[pair], self.greatest_need = need, max(need, self.greatest_need)
        self.total_need += need
        self.worths[pair] += share
        self.demands[pair] = max(self.demands[pair], share)
        if self.is_more_pressing(pair, self.most_pressing):
            self.most_pressing = pair
        if of_player >= 0:
            self.serve(s, 0, of_player, pair, share, pulls[0])
        if of_arm >= 0 and s.two_sided:
            self.serve(s, s.pairs, of_arm, pair, share, pulls[1])
            is_heard = s.step_budget or s.sides[pair] & ARM
            if is_heard and self.is_more_pressing(pair, self.arm_concerns[k]):
                self.arm_concerns[k] = pair

    @inner
    def note_challenges(self, s: State) -> None:
        for pair in range(s.pairs):
            sides = s.sides[pair]
            if sides and s.is_waiting(pair):
                (of_player, of_arm), is_sampled = s.leaders(pair), s.counts[pair] > 0.0
                pulls = (
                    pull(s, 0, of_player, pair) if is_sampled and sides & PLAYER else 0.0,
                    pull(s, s.pairs, of_arm, pair) if is_sampled and sides & ARM else 0.0,
                )
                self.pressures[pair] = -s.index[pair]
                self.note(s, pair, samples_needed(s, pair) if is_sampled else UNSAMPLED_NEED, pulls)
                self.roles[pair] |= CHOICE * (max(pulls[0], pulls[1]) < _LOPSIDED)
        for k in range(s.arms * s.has_seats):
            concern = self.arm_concerns[k]
            holder = neglected_holder(s, concern) if concern >= 0 else -1
            self.neglected_holders[k] = holder
            if holder >= 0:
                self.serve(s, s.pairs, holder, concern, self.demands[concern], 1.0)
                self.roles[holder] |= NEGLECTED
        if self.most_pressing >= 0 and s.remembers and not self.in_rounds:
            self.only_choice = way_around_a_tie(s, self.most_pressing)

    @hot
    def find_doubtful_holder(self, s: State, k: int) -> int:
        best, lowest = s.holder(k, 0), math.inf
        for n in range(s.holders(k) * s.two_sided):
            stream = s.pairs + s.holder(k, n)
            low = self.pessimistic(stream)
            if low < lowest:
                best, lowest = stream - s.pairs, low
        return best

    @hot
    def weigh(self, base: int, leader: int, pair: int) -> tuple[float, float, float]:
        """One side's chance of gaining by a concern, its likely gain, and the leader's pull."""
        if leader < 0:
            return 1.0, math.inf, 0.0
        z, error = self.lead(base + pair, base + leader)
        ratio = self.doubts[base + leader] / self.doubts[base + pair]
        return chance_of_gain(z), error * likely_gain(z), ratio * ratio

    @inner
    def note_risks(self, s: State) -> None:
        for side in range(1 + s.two_sided):
            self.believe(s, side)
        for k in range(s.arms):
            self.doubtful_holders[k] = (
                self.find_doubtful_holder(s, k) if s.holder_of[k] >= 0 else -1
            )
        for pair in range(s.pairs):
            i = s.player_of[pair]
            if s.arm_of[i] == pair - i * s.arms or not s.allows(pair):
                continue
            of_player, of_arm = self.rivals_of(s, pair)
            if of_arm >= 0 and not s.two_sided:
                if s.scores[s.pairs + pair] <= s.scores[s.pairs + of_arm]:
                    continue  # the arm is known to refuse
                of_arm = -1
            if of_player >= 0 or of_arm >= 0:
                own, other = self.weigh(0, of_player, pair), self.weigh(s.pairs, of_arm, pair)
                part = players_part(own[0], other[0])
                risk = self.pressures[pair] = own[0] * other[0] * min(own[1], other[1])
                self.note(s, pair, risk, (part * own[2], (1.0 - part) * other[2]))

    @inner
    def survey(self, s: State) -> None:
        for pair in range(s.pairs):
            self.roles[pair] = 0
            self.worths[pair] = self.demands[pair] = self.anchors[pair] = 0.0
        for k in range(s.arms):
            self.arm_concerns[k], self.neglected_holders[k], self.arm_loads[k] = -1, -1, 0.0
        self.most_pressing = self.only_choice = -1
        self.greatest_need = self.total_need = LEAST_NEED
        if s.step_budget:
            self.note_risks(s)
        else:
            self.note_challenges(s)
        worth = load = LEAST_NEED
        for i in range(s.players):
            total = 0.0
            for k in range(s.arms):
                if self.roles[i * s.arms + k]:
                    total += self.demands[i * s.arms + k]
                    self.arm_loads[k] += self.demands[i * s.arms + k] / s.holders(k)
                    worth = max(worth, self.worths[i * s.arms + k])
            self.player_loads[i], load = total, max(load, total)
        for k in range(s.arms):
            load = max(load, self.arm_loads[k])
        self.greatest_worth, self.greatest_load = worth, load

    @hot
    def is_choice(self, s: State, pair: int) -> bool:
        """The mask, which a budget does not have. In a round, these pairs are seated first."""
        if s.step_budget or self.most_pressing < 0:
            return s.allows(pair)
        return pair == self.only_choice if self.only_choice >= 0 else self.roles[pair] & CHOICE != 0
