"""The part that adds a goal to a `Holding` rule, so that it certifies one side's best matching.

A pair must be cleared for stability, and for each duty that the plan gives it. Agents are shown
whichever of those is furthest from done, as if that were the pair's one challenge.
"""

import math

from ..._compiler import hot, inner
from ..challenges import comparison, refresh_one, refresh_pair, speaks, touch
from ..matching.recommendation import arms_propose, players_propose
from ..matching.seats import Seats
from ..state import BOTH, PLAYER, Constants, Floats, Keys, PairFloats, Place, Settings
from ..stopping.holding import LEAST_CLEARANCE, STABILITY, Holding
from .optimality import is_optimal
from .planning import Planning


class Goal(Seats, Planning, Holding):
    has_goal = True
    focus: PairFloats  # 0 for stability, or 1 plus the side of the duty that is shown
    duties_place: Place
    focus_place: Place

    @classmethod
    def rule_constants(cls, problem: Settings) -> Constants:
        own = {"for_players": problem.goal == "player-optimal", "nodes": problem.players + 1}
        return super().rule_constants(problem) | own

    @classmethod
    def shown(cls, problem: Settings) -> Keys:
        duties = 2 * problem.pairs, -problem.pairs, problem.pairs
        return super().shown(problem) | {"duties": duties, "focus": (problem.pairs, 0, 2)}

    @inner
    def show_plan(self, out: Floats) -> None:
        for stream in range(2 * self.pairs):
            out[self.duties_place + stream] = self.duties[stream]
        for pair in range(self.pairs):
            out[self.focus_place + pair] = self.focus[pair]

    @inner
    def follow_plan(self, shown: Floats) -> None:
        for stream in range(2 * self.pairs):
            self.duties[stream] = shown[self.duties_place + stream]
        for pair in range(self.pairs):
            self.refresh_stability(pair)
            self.turn_to(pair, int(shown[self.focus_place + pair]))
            touch(self, pair)

    @hot
    def propose_first(self) -> None:
        if self.for_players:
            players_propose(self)
        else:
            arms_propose(self)
        if self.has_tied_ranks():
            self.improve_trial()

    @hot
    def meets_goal(self, truth: Floats) -> bool:
        return is_optimal(self, truth)

    @inner
    def revise_plan(self, i: int, k: int) -> None:
        refresh_one(self, i, k)  # a holder may have a duty of its own
        if self.is_witness[i * self.arms + k]:
            for other in range(self.arms):
                refresh_one(self, i, other)
            for j in range(self.players):
                refresh_one(self, j, k)

    @hot
    def heard_sides(self, pair: int) -> int:
        return BOTH

    @inner
    def refresh_stability(self, pair: int) -> None:
        """Without a note in the journal, since that is where this is called from."""
        touches, entry = self.touches, self.journal[self.touches & (self.journal_size - 1)]
        refresh_pair(self, self.player_of[pair], pair % self.arms)
        self.touches, self.journal[touches & (self.journal_size - 1)] = touches, entry

    @hot
    def partners(self, base: int, pair: int) -> int:
        """How many comparisons a duty has."""
        duty, k = int(self.duties[base + pair]), pair % self.arms
        if (
            base
            and duty > 0
            and self.holder_of[k] >= 0
            and self.arm_of[self.player_of[duty - 1]] == k
        ):
            return self.holders(k)
        return 1 if duty else 0

    @hot
    def duty_pairs(self, base: int, pair: int, n: int) -> tuple[int, int]:
        """Its n-th, as the pair that must be the upper one and the lower."""
        duty = int(self.duties[base + pair])
        if self.partners(base, pair) > 1:
            return self.holder(pair % self.arms, n), pair
        return (duty - 1, pair) if duty > 0 else (pair, -duty - 1)

    @inner
    def duty_share(self, base: int, pair: int) -> float:
        """A duty's clearance, or NaN if the means speak against it."""
        least, scale = math.inf, self.arm_scale if base else self.player_scale
        for n in range(self.partners(base, pair)):
            upper, lower = self.duty_pairs(base, pair, n)
            if self.scores[base + upper] + self.slack() < self.scores[base + lower]:
                return math.nan
            share = max(self.comparison_evidence(base, upper, lower) * scale, LEAST_CLEARANCE)
            least = min(least, self.duty_clearance(base, upper, lower, pair, share), 1.0)
        return least

    @inner
    def turn_to(self, pair: int, focus: int) -> None:
        """Put a duty in the place of the pair's stability, for agents to work on."""
        self.focus[pair], base, least = focus, (focus - 1) * self.pairs, math.inf
        for n in range(self.partners(base, pair) if focus else 0):
            upper, lower = self.duty_pairs(base, pair, n)
            index, d_upper, d_lower = comparison(self, base, self.counts, upper, lower)
            index *= speaks(self, base, upper, lower)
            if index < least:
                least, leader, other = index, upper + lower - pair, self.pairs - base
                d_leader, d_own = (d_upper, d_lower) if lower == pair else (d_lower, d_upper)
                pull = d_leader / d_own if d_own > 0.0 else math.inf
                if not 0.0 < pull < math.inf:
                    pull = ((self.counts[pair] + 1.0) / (self.counts[leader] + 1.0)) ** 2
                self.sides[pair], self.index[pair] = PLAYER << (focus - 1), index
                self.side_index[base + pair], self.side_index[other + pair] = index, 0.0
                self.pulls[base + pair], self.pulls[other + pair] = pull, 0.0
                self.led_by[base + pair], self.led_by[other + pair] = leader, pair

    @inner
    def judge(self, pair: int) -> bool:
        self.refresh_stability(pair)
        stands, focus = self.judge_stability(pair), 0
        for side in range(2):
            claim = STABILITY << (1 + side)
            if not self.is_settled(pair, claim):
                share = self.duty_share(side * self.pairs, pair)
                if math.isnan(share):
                    stands, share = False, LEAST_CLEARANCE
                if share >= 1.0:
                    self.settle(pair, claim)
                elif share < self.clearances[pair]:
                    self.clearances[pair], focus = share, 1 + side
        self.turn_to(pair, focus)
        return stands

    @inner
    def put_plan_aside(self) -> None:
        for pair in range(self.pairs):
            self.refresh_stability(pair)
            self.judge_stability(pair)

    @hot
    def look_for_cheaper(self) -> None:
        """The means give the goal's matching, and sharper means may give a cheaper plan."""
        if not self.is_testing():
            self.drop()
