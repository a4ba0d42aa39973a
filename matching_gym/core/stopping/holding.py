"""A rule that holds on to its recommendation until the means contradict it.

After each step it judges the pairs that changed. `verify` builds on it, and a goal can be added to
any rule that does.
"""

import math
from typing import Any, ClassVar

from ..._compiler import Int, hot, inner
from ..challenges import is_behind, touch, touched
from ..matching.recommendation import rematch, reposition
from ..state import Floats
from .rule import Shown
from .union import UnionTest

LEAST_CLEARANCE = -10.0
# The bit of a pair's claim not to block. A goal's duties take the next ones.
STABILITY = 1
# The recommendation is reconsidered whenever the samples have grown by this factor.
_SEARCH_GROWTH = 1.5


class Holding(UnionTest):
    remembers = True
    shows_adoptions = False
    saved: ClassVar[tuple[str, ...]] = ("arm_of", "next_search")

    next_search: Int
    reviewed: Int  # the journal's turn

    @classmethod
    def for_goals(cls) -> type["Holding"]:
        return cls

    @classmethod
    def shown(cls, problem: Any) -> Shown:
        return {
            "matching": (problem.players, -1, problem.arms - 1),
            "phase": (1, 0, 1),
            "clearances": (problem.pairs, LEAST_CLEARANCE, 1),
            "fresh_counts": (problem.pairs, 0, math.inf),
        } | ({"adoptions": (1, 0, math.inf)} if cls.shows_adoptions else {})

    # A rule gives the first of these. One that adopts candidates overrides the rest too.

    def challenge_clearance(self, pair: int) -> float:
        """Of a challenge that does not block, from `LEAST_CLEARANCE` to 1."""
        raise NotImplementedError

    @hot
    def duty_clearance(self, base: int, upper: int, lower: int, pair: int, share: float) -> float:
        """Of a goal's comparison, which has this share of what the all-sample test needs."""
        return share

    @hot
    def is_waiting(self, pair: int) -> bool:
        return not self.clearances[pair] >= 1.0

    @hot
    def is_settled(self, pair: int, claim: int) -> bool:
        """Whether the claim is cleared for good."""
        return False

    @hot
    def settle(self, pair: int, claim: int) -> None:
        pass

    @hot
    def slack(self) -> float:
        """The means contradict a claim when they are against it by more than this."""
        return 0.5 * self.epsilon

    @hot
    def tolerates(self, pair: int) -> bool:
        """Whether the recommendation stays, although the means say that this pair blocks it."""
        return False

    @hot
    def adoption_count(self) -> int:
        return 0

    @hot
    def resume_phase(self, shown: Floats) -> bool:
        """True if it is another phase than before."""
        return False

    @hot
    def restart_phase(self) -> None:
        self.judge_all()

    @hot
    def start_over(self) -> None:
        """With a recommendation that was just switched."""
        self.judge_all()

    # A goal overrides these.

    @hot
    def plan(self) -> None:
        pass

    @hot
    def revise_plan(self, i: int, k: int) -> None:
        pass

    @hot
    def show_plan(self, out: Floats, first: int) -> None:
        pass

    @hot
    def resume_plan(self, shown: Floats, first: int) -> None:
        pass

    @hot
    def judge(self, pair: int) -> bool:
        """Bring a pair's clearance up to date. False if the means contradict one of its claims."""
        return self.judge_stability(pair)

    @hot
    def put_plan_aside(self) -> None:
        """Have `sides` and `clearances` speak of stability alone, until pairs are judged again."""

    def switches(self) -> bool:
        """Look for a better recommendation, and install it if there is one."""
        raise NotImplementedError

    # Judging.

    @hot
    def is_blocking(self, pair: int, arm: int, holder: int) -> bool:
        """Whether the means say that the pair blocks, given these partners."""
        i, slack = self.player_of[pair], self.slack()
        if arm >= 0 and self.scores[i * self.arms + arm] + slack >= self.scores[pair]:
            return False
        if not self.allows(pair):
            return False
        if holder < 0:
            return True
        held = self.scores[self.pairs + pair + (holder - i) * self.arms]
        return held + slack * self.two_sided < self.scores[self.pairs + pair]

    @hot
    def judge_stability(self, pair: int) -> bool:
        if self.is_settled(pair, STABILITY):
            self.clearances[pair] = 1.0 if self.sides[pair] else math.inf
            return True
        i = self.player_of[pair]
        if self.sides[pair] == 0 or self.epsilon > 0.0:
            if self.is_blocking(pair, self.arm_of[i], self.holder_of[pair - i * self.arms]):
                if not self.tolerates(pair):
                    self.clearances[pair] = LEAST_CLEARANCE
                    return False
        self.clearances[pair] = self.challenge_clearance(pair) if self.sides[pair] else math.inf
        if self.clearances[pair] >= 1.0:
            self.settle(pair, STABILITY)
        return True

    @inner
    def judge_all(self) -> bool:
        stands = True
        for pair in range(self.pairs):
            stands &= self.judge(pair)
        self.touches += self.journal_size  # so every reader starts afresh
        # A pair that blocks is found again at each review, until the recommendation changes.
        self.reviewed = self.touches - (0 if stands else self.journal_size)
        return stands

    @hot
    def judge_changes(self) -> bool:
        if is_behind(self, self.reviewed):
            return self.judge_all()
        stands = True
        for turn in range(self.reviewed, self.touches):
            stands &= self.judge(touched(self, turn))
        self.reviewed = self.touches
        return stands

    # Changing the recommendation.

    @hot
    def rematch_and_plan(self) -> None:
        rematch(self)
        self.plan()

    @inner
    def reconsider(self) -> None:
        self.next_search = int(_SEARCH_GROWTH * self.samples) + 1
        if self.switches():
            self.start_over()

    @hot
    def reconsider_when_due(self) -> None:
        if self.samples >= max(self.next_search, 2 * self.pairs):
            self.reconsider()

    # What the episode and the agents call.

    @inner
    def restart(self, is_given: bool) -> None:
        if not is_given:
            self.plan()
        if self.samples == 0:
            self.next_search = 0
        self.witness = 0
        self.restart_phase()

    @hot
    def revise(self, i: int, k: int) -> None:
        if self.two_sided:
            reposition(self, i, k)
        if self.arm_of[i] == k:
            self.reseat(k)
        self.revise_plan(i, k)

    @hot
    def outdate(self, pair: int) -> None:
        pass

    @hot
    def clearance(self, pair: int) -> float:
        return self.clearances[pair]

    @hot
    def standing(self, pair: int) -> float:
        return self.clearances[pair] * self.least_threshold if self.is_waiting(pair) else math.inf

    @hot
    def after_tables(self) -> int:
        """The place in what is shown that follows the first four keys."""
        return self.players + 1 + 2 * self.pairs

    @inner
    def show(self, out: Floats) -> None:
        for i in range(self.players):
            out[i] = self.arm_of[i]
        out[self.players] = self.is_testing()
        for pair in range(self.pairs):
            out[self.players + 1 + pair] = min(self.clearances[pair], 1.0)
            out[self.players + 1 + self.pairs + pair] = self.fresh_count(pair)
        if self.shows_adoptions:
            out[self.after_tables()] = self.adoption_count()
        self.show_plan(out, self.after_tables() + self.shows_adoptions)

    @inner
    def resume(self, shown: Floats) -> None:
        self.resume_plan(shown, self.after_tables() + self.shows_adoptions)
        is_new = self.resume_phase(shown)
        for pair in range(self.pairs):
            clearance = shown[self.players + 1 + pair] if self.sides[pair] else math.inf
            if is_new or clearance != self.clearances[pair]:
                self.clearances[pair] = clearance
                touch(self, pair)
