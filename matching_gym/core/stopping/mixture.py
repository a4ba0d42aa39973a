"""`mixture`: a martingale for each stream, and a union bound over the comparisons."""

import math
from typing import Any

from ..challenges import leaders
from ..jit import hot, inner
from ..records import FixedFloat
from ..state import ARM, PLAYER
from .rule import Rule, union_bound


def mixture_thresholds(problem: Any, log_delta: float) -> dict[str, float]:
    players, arms = problem.shape
    shares = 3 if problem.two_sided else 1
    player_comparisons = players * math.comb(arms, 2)
    player = union_bound(shares * player_comparisons, log_delta)
    arm = union_bound(shares * arms * math.comb(players, 2), log_delta)
    return {
        "player_scale": 1 / player,
        "arm_scale": 1 / arm,
        "joint_scale": 1 / union_bound(shares * (players - 1) * player_comparisons, log_delta),
        "least_threshold": min(player, arm) if problem.two_sided else player,
    }


class Mixture(Rule):
    caveats = {"mixture": ""}
    # One over each test's threshold.
    player_scale: FixedFloat
    arm_scale: FixedFloat
    joint_scale: FixedFloat

    @classmethod
    def rule_constants(cls, problem: Any) -> dict[str, Any]:
        return mixture_thresholds(problem, math.log(problem.delta))

    @hot
    def side_evidence(self, base: int, leader: int, pair: int) -> float:
        if self.counts[leader] * self.counts[pair] == 0.0:
            return 0.0
        return self.evidence(self.side_index[base + pair], base, leader, pair)

    @inner
    def mixture_clearance(self, pair: int) -> float:
        sides, (of_player, of_arm) = self.sides[pair], leaders(self, pair)
        player = self.side_evidence(0, of_player, pair) if sides & PLAYER else -math.inf
        arm = self.side_evidence(self.pairs, of_arm, pair) if sides & ARM else -math.inf
        alone = max(player * self.player_scale, arm * self.arm_scale)
        return max(alone, (player + arm) * self.joint_scale)

    @hot
    def clearance(self, pair: int) -> float:
        if math.isnan(self.clearances[pair]):
            self.clearances[pair] = self.mixture_clearance(pair)
        return self.clearances[pair]

    @hot
    def standing(self, pair: int) -> float:
        share = self.clearance(pair)
        return share * self.least_threshold if share < 1.0 else math.inf
