"""`mixture`: a martingale for each stream, and a union bound over the comparisons."""

import math
from typing import Any

from ..challenges import arm_leader, player_leader
from ..jit import hot, inner
from ..records import FixedFloat
from ..state import ARM, PLAYER
from .rule import Rule, union_bound


def mixture_thresholds(problem: Any, delta: float) -> dict[str, float]:
    players, arms = problem.shape
    shares = 3 if problem.two_sided else 1
    player_comparisons = players * math.comb(arms, 2)
    player = union_bound(shares * player_comparisons, delta)
    arm = union_bound(shares * arms * math.comb(players, 2), delta)
    return {
        "player_threshold": player,
        "arm_threshold": arm,
        "joint_threshold": union_bound(shares * (players - 1) * player_comparisons, delta),
        "least_threshold": min(player, arm) if problem.two_sided else player,
    }


class Mixture(Rule):
    caveats = {"mixture": ""}
    player_threshold: FixedFloat
    arm_threshold: FixedFloat
    joint_threshold: FixedFloat

    @classmethod
    def rule_constants(cls, problem: Any) -> dict[str, Any]:
        return mixture_thresholds(problem, problem.delta)

    @hot
    def side_evidence(self, base: int, leader: int, pair: int) -> float:
        if self.counts[leader] * self.counts[pair] == 0.0:
            return 0.0
        return self.evidence(self.side_index[base + pair], base, leader, pair)

    @inner
    def mixture_clearance(self, pair: int) -> float:
        i = self.player_of[pair]
        player = arm = -math.inf
        if self.sides[pair] & PLAYER:
            player = self.side_evidence(0, player_leader(self, i), pair)
        if self.sides[pair] & ARM:
            arm = self.side_evidence(self.pairs, arm_leader(self, pair - i * self.arms), pair)
        alone = max(player / self.player_threshold, arm / self.arm_threshold)
        return max(alone, (player + arm) / self.joint_threshold)

    @hot
    def clearance(self, pair: int) -> float:
        if math.isnan(self.clearances[pair]):
            self.clearances[pair] = self.mixture_clearance(pair)
        return self.clearances[pair]

    @hot
    def standing(self, pair: int) -> float:
        share = self.clearance(pair)
        return share * self.least_threshold if share < 1.0 else math.inf
