"""The all-sample test: a martingale for each stream, and a union bound over the comparisons."""

import math
from typing import Any

import numpy as np

from ..._compiler import FixedFloat, hot, inner
from ..challenges import comparison, speaks
from ..state import ARM, PLAYER
from .rule import Rule, union_bound

EVERY_SETTING = "epsilon", "goal", "capacities", "acceptable", "bounds", "rounds"


def thresholds(problem: Any, log_delta: float) -> dict[str, Any]:
    """The fixed fields of the test, at this chance of error."""
    allowed, shares = problem.allowed, 3 if problem.two_sided else 1
    options, suitors = allowed.sum(axis=1), allowed.sum(axis=0)
    # A player's comparison of two arms goes with the comparisons of the arm that has more suitors.
    combinations = 0
    if problem.two_sided:
        ordered = allowed[:, np.argsort(suitors)]
        combinations = (ordered * (ordered.cumsum(axis=1) - 1)).sum(axis=0) @ (np.sort(suitors) - 1)
    player, arm, joint = (
        union_bound(shares * int(count), log_delta)
        for count in (options @ (options - 1) // 2, suitors @ (suitors - 1) // 2, combinations)
    )
    least = min(player, arm, joint if combinations else math.inf) if problem.two_sided else player
    return {
        "player_scale": 1 / player,
        "arm_scale": 1 / arm,
        "joint_scale": 1 / joint,
        "least_threshold": least,
    }


class UnionTest(Rule):
    # One over each test's threshold.
    player_scale: FixedFloat
    arm_scale: FixedFloat
    joint_scale: FixedFloat

    @classmethod
    def rule_constants(cls, problem: Any) -> dict[str, Any]:
        return thresholds(problem, math.log(problem.delta))

    @hot
    def side_evidence(self, base: int, leader: int, pair: int) -> float:
        if self.counts[leader] * self.counts[pair] == 0.0:
            return 0.0
        return self.evidence(self.side_index[base + pair], base, leader, pair)

    @hot
    def pair_evidence(self, base: int, upper: int, lower: int) -> float:
        """Of any comparison, or -inf if it is silent."""
        if not speaks(self, base, upper, lower):
            return -math.inf
        if self.counts[upper] * self.counts[lower] == 0.0:
            return 0.0
        return self.evidence(
            comparison(self, base, self.counts, upper, lower)[0], base, upper, lower
        )

    @hot
    def is_answered(self, holder: int, pair: int) -> bool:
        return self.pair_evidence(self.pairs, holder, pair) * self.arm_scale >= 1.0

    @hot
    def share_of(self, player: float, arm: float) -> float:
        alone = max(player * self.player_scale, arm * self.arm_scale)
        return max(alone, (player + arm) * self.joint_scale)

    @hot
    def player_evidence(self, pair: int) -> float:
        speaking = self.sides[pair] & PLAYER
        return self.side_evidence(0, self.leaders(pair)[0], pair) if speaking else -math.inf

    @inner
    def mixture_clearance(self, pair: int) -> float:
        player, arm = self.player_evidence(pair), -math.inf
        if self.sides[pair] & ARM:
            arm = self.side_evidence(self.pairs, self.leaders(pair)[1], pair)
        # The other holders matter only once the one of least index is answered.
        if self.has_seats and player * self.player_scale < 1.0 <= self.share_of(player, arm):
            k = pair % self.arms
            for n in range(self.holders(k)):
                arm = min(arm, self.pair_evidence(self.pairs, self.holder(k, n), pair))
        return self.share_of(player, arm)
