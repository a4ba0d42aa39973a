"""The all-sample test, which may clear a challenge of any matching at any time.

docs/proofs/certificates.md proves it in four steps. Steps 1 and 2, a martingale for each stream and
the evidence as its lower bound, are each family's `evidence`. Steps 3 and 4 are here.
"""

import math

import numpy as np

from ..._compiler import FixedFloat, hot, inner
from ..challenges import comparison, speaks
from ..state import ARM, PLAYER, Bools, Constants, Settings
from .rule import Rule, union_bound


def most_reversed(allowed: Bools) -> tuple[int, int, int]:
    """Step 3: how many comparisons can be reversed. These are the proof's P, A and B."""
    options, suitors = allowed.sum(axis=1), allowed.sum(axis=0)
    # A player's comparison of two arms goes with the comparisons of the arm that has more suitors.
    ordered = allowed[:, np.argsort(suitors)]
    combinations = (ordered * (ordered.cumsum(axis=1) - 1)).sum(axis=0) @ (np.sort(suitors) - 1)
    return int(options @ (options - 1) // 2), int(suitors @ (suitors - 1) // 2), int(combinations)


def thresholds(problem: Settings, log_alpha: float) -> Constants:
    """Step 4: the union bound, which shares alpha among those and among the ways to be cleared."""
    of_players, of_arms, combinations = most_reversed(problem.allowed)
    ways = 3 if problem.two_sided else 1
    player, arm, joint = (
        union_bound(ways * count, log_alpha)
        for count in (of_players, of_arms, combinations * problem.two_sided)
    )
    least = min(player, arm, joint if combinations else math.inf) if problem.two_sided else player
    return {
        "player_scale": 1 / player,
        "arm_scale": 1 / arm,
        "joint_scale": 1 / joint,
        "least_threshold": least,
    }


class AllSampleTest(Rule):
    # One over each threshold.
    player_scale: FixedFloat
    arm_scale: FixedFloat
    joint_scale: FixedFloat

    @classmethod
    def rule_constants(cls, problem: Settings) -> Constants:
        return thresholds(problem, math.log(problem.delta))

    @inner
    def all_sample_clearance(self, pair: int) -> float:
        """The test clears a challenge when this reaches 1."""
        player, arm = self.player_evidence(pair), -math.inf
        if self.sides[pair] & ARM:
            arm = self.leader_evidence(self.pairs, self.leaders(pair)[1], pair)
        # With seats, each holder must be answered. The others matter only once the leader is.
        if self.has_seats and player * self.player_scale < 1.0 <= self.clearance_of(player, arm):
            k = pair % self.arms
            for n in range(self.holders(k)):
                arm = min(arm, self.comparison_evidence(self.pairs, self.holder(k, n), pair))
        return self.clearance_of(player, arm)

    @hot
    def clearance_of(self, player: float, arm: float) -> float:
        """The three ways to be cleared: by the player's evidence, the arm's, or their sum."""
        alone = max(player * self.player_scale, arm * self.arm_scale)
        return max(alone, (player + arm) * self.joint_scale)

    @hot
    def is_answered(self, holder: int, pair: int) -> bool:
        return self.comparison_evidence(self.pairs, holder, pair) * self.arm_scale >= 1.0

    # The evidence of a comparison is -inf if it is silent, and 0 until both streams are sampled.

    @hot
    def comparison_evidence(self, base: int, upper: int, lower: int) -> float:
        if not speaks(self, base, upper, lower):
            return -math.inf
        if self.counts[upper] * self.counts[lower] == 0.0:
            return 0.0
        index = comparison(self, base, self.counts, upper, lower)[0]
        return self.all_sample_evidence(index, base, upper, lower)

    @hot
    def leader_evidence(self, base: int, leader: int, pair: int) -> float:
        """The same for a challenge's own comparison that speaks, whose index is at hand."""
        if self.counts[leader] * self.counts[pair] == 0.0:
            return 0.0
        return self.all_sample_evidence(self.side_index[base + pair], base, leader, pair)

    @hot
    def player_evidence(self, pair: int) -> float:
        speaking = self.sides[pair] & PLAYER
        return self.leader_evidence(0, self.leaders(pair)[0], pair) if speaking else -math.inf

    @hot
    def all_sample_evidence(self, index: float, base: int, leader: int, pair: int) -> float:
        """A rule may take the family's `sharper_evidence` instead."""
        return self.evidence(index, base, leader, pair)
