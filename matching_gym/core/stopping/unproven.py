"""The rules that stop when every index exceeds a threshold that grows with time. None is proven."""

import math

from ..._compiler import FixedFloat, FixedInt, Float, Int, hot, inner
from ..challenges import arm_leader, player_leader
from ..matching.recommendation import both_sides_agree
from ..state import ARM, PLAYER, Constants, Settings
from .rule import Rule, union_bound


class Threshold(Rule):
    caveats = {
        "paper": "a simplified threshold, with no proof",
        "heuristic": "no proof of δ-correctness",
        "paper-table": "no proof; for reproduction only",
    }
    covers = {"paper": ("rounds",), "heuristic": ("epsilon", "rounds"), "paper-table": ("rounds",)}
    clearances_drift = True
    growth: FixedFloat
    needs_agreement: FixedInt
    threshold: Float
    threshold_time: Int

    @classmethod
    def needs_unique_matching(cls, name: str) -> bool:
        return name != "heuristic"

    @classmethod
    def rule_constants(cls, problem: Settings) -> Constants:
        base = union_bound(1, math.log(problem.delta))
        growth = 1.0
        is_table = problem.stopping == "paper-table"
        if needs_agreement := cls.needs_unique_matching(problem.stopping):
            scale = 0.5 if is_table else 1.0
            shape = problem.players, problem.arms
            matchings = math.perm(max(shape), min(shape))
            base = scale * union_bound(matchings - 1, math.log(problem.delta))
            growth = scale * 3 * problem.players * problem.arms
        return {
            "least_threshold": base,
            "growth": growth,
            "threshold_time": -1,
            "needs_agreement": needs_agreement,
            "every_arm_challenges": is_table and not problem.two_sided,
        }

    @inner
    def clearance(self, pair: int) -> float:
        if self.sides[pair] == 0:
            return math.inf
        if self.threshold_time != self.samples:
            self.threshold_time = self.samples
            loglog = math.log(1.0 + math.log(max(self.samples, 1)))
            self.threshold = self.least_threshold + self.growth * loglog
        i, total = self.player_of[pair], 0.0
        if self.sides[pair] & PLAYER:
            total += self.sure_index(self.side_index[pair], 0, player_leader(self, i), pair)
        if self.sides[pair] & ARM:
            leader = arm_leader(self, pair - i * self.arms)
            total += self.sure_index(self.side_index[self.pairs + pair], self.pairs, leader, pair)
        return total / self.threshold

    @hot
    def standing(self, pair: int) -> float:
        return self.index[pair]  # one threshold serves all, so the indexes give the order

    @hot
    def is_certain(self) -> bool:
        return self.none_is_waiting() and (not self.needs_agreement or both_sides_agree(self))
