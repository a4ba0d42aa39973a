"""A recommendation that is held until the means contradict it, and the judging of its pairs.

To *judge* a pair is to bring its clearance up to date, and to see whether the means *contradict*
it: whether they say that it blocks. The fresh test builds on this, and so does a goal.
"""

import math

from ..._compiler import Int, hot, inner
from ..challenges import is_behind, touch, touch_all, touched
from ..matching.recommendation import rematch, reposition
from ..state import Floats, Keys, Place, Settings
from .all_sample import AllSampleTest

LEAST_CLEARANCE = -10.0
# The bit of a pair's claim not to block. A goal's duties take the next ones.
STABILITY = 1
# The recommendation is reconsidered whenever the samples have grown by this factor.
_SEARCH_GROWTH = 1.5


class Holding(AllSampleTest):
    remembers = True

    reviewed: Int  # in the journal, up to which the changed pairs have been judged
    next_search: Int
    matching_place: Place
    phase_place: Place
    clearances_place: Place
    fresh_counts_place: Place

    @classmethod
    def for_goals(cls) -> type["Holding"]:
        return cls

    # What a test adds. By default there is the all-sample test alone.

    @hot
    def challenge_clearance(self, pair: int) -> float:
        """From `LEAST_CLEARANCE` up to 1, which is cleared."""
        return min(max(self.all_sample_clearance(pair), LEAST_CLEARANCE), 1.0)

    @hot
    def duty_clearance(self, base: int, upper: int, lower: int, pair: int, so_far: float) -> float:
        """The same for a goal's comparison, whose all-sample clearance is `so_far`."""
        return so_far

    @hot
    def is_settled(self, pair: int, claim: int) -> bool:
        """Whether the claim is cleared for good."""
        return False

    @hot
    def settle(self, pair: int, claim: int) -> None:
        pass

    # Judging.

    @hot
    def judge(self, pair: int) -> bool:
        """False if the means contradict the pair. A goal judges its duties too."""
        return self.judge_stability(pair)

    @hot
    def judge_stability(self, pair: int) -> bool:
        if self.is_settled(pair, STABILITY):
            self.clearances[pair] = 1.0 if self.sides[pair] else math.inf
            return True
        # A pair for which no comparison speaks is either no challenge, or it blocks outright.
        i, is_spoken_for = self.player_of[pair], self.sides[pair] != 0
        if not is_spoken_for or self.epsilon > 0.0:
            if self.is_blocking(pair, self.arm_of[i], self.holder_of[pair - i * self.arms]):
                if not (is_spoken_for and self.tolerates(pair)):
                    self.clearances[pair] = LEAST_CLEARANCE
                    return False
        self.clearances[pair] = self.challenge_clearance(pair) if is_spoken_for else math.inf
        if self.clearances[pair] >= 1.0:
            self.settle(pair, STABILITY)
        return True

    @hot
    def is_blocking(self, pair: int, arm: int, holder: int) -> bool:
        """Whether the means say that the pair blocks, given these partners."""
        # With more slack than epsilon, a pair that blocks outright would pass for no challenge.
        i, slack = self.player_of[pair], min(self.slack(), self.epsilon)
        if arm >= 0 and self.scores[i * self.arms + arm] + slack >= self.scores[pair]:
            return False
        if not self.allows(pair):
            return False
        if holder < 0:
            return True
        held = self.scores[self.pairs + pair + (holder - i) * self.arms]
        return held + slack * self.two_sided < self.scores[self.pairs + pair]

    @hot
    def judge_changes(self) -> bool:
        """Judge the pairs that changed since the last time. False if any is contradicted."""
        if is_behind(self, self.reviewed):
            return self.judge_all()
        stands = True
        for turn in range(self.reviewed, self.touches):
            stands &= self.judge(touched(self, turn))
        self.reviewed = self.touches
        return stands

    @inner
    def judge_all(self) -> bool:
        stands = True
        for pair in range(self.pairs):
            stands &= self.judge(pair)
        touch_all(self)
        self.reviewed = self.touches
        if not stands:  # so that the contradiction is found again, until the matching changes
            self.judge_all_next_time()
        return stands

    @hot
    def judge_all_next_time(self) -> None:
        self.reviewed = self.touches - self.journal_size

    # When to change the recommendation. No proof depends on these choices.

    @hot
    def slack(self) -> float:
        """The means contradict a claim when they are against it by more than this."""
        return 0.5 * self.epsilon

    @hot
    def tolerates(self, pair: int) -> bool:
        """Whether the recommendation stays, although the means contradict this challenge."""
        return False

    @hot
    def reconsider_when_due(self) -> None:
        if self.samples >= max(self.next_search, 2 * self.pairs):
            self.reconsider()

    @inner
    def reconsider(self) -> None:
        self.next_search = int(_SEARCH_GROWTH * self.samples) + 1
        self.look_for_cheaper()

    def look_for_cheaper(self) -> None:
        """Change to a recommendation, or to a goal's plan, that is cheaper to certify."""
        raise NotImplementedError

    @inner
    def drop(self) -> None:
        """Take the recommendation from the means again."""
        rematch(self)
        self.plan()
        self.judge_all()

    # What the episode and the agents call.

    @inner
    def restart(self, is_given: bool) -> None:
        if not is_given:
            self.plan()
        if self.samples == 0:
            self.next_search = 0
        self.witness = 0
        self.restart_test()

    @hot
    def restart_test(self) -> None:
        self.judge_all()

    @hot
    def revise(self, i: int, k: int) -> None:
        self.reorder(i, k)

    @hot
    def reorder(self, i: int, k: int) -> None:
        """Keep arm k's order and seats in step with the scores, and leave the matching alone."""
        if self.two_sided:
            reposition(self, i, k)
        if self.arm_of[i] == k:
            self.reseat(k)

    @hot
    def outdate(self, pair: int) -> None:
        pass  # the journal has it

    @hot
    def is_waiting(self, pair: int) -> bool:
        return not self.clearances[pair] >= 1.0

    @hot
    def clearance(self, pair: int) -> float:
        return self.clearances[pair]

    @hot
    def standing(self, pair: int) -> float:
        return self.clearances[pair] * self.least_threshold if self.is_waiting(pair) else math.inf

    # The observation.

    @classmethod
    def shown(cls, problem: Settings) -> Keys:
        return {
            "matching": (problem.players, -1, problem.arms - 1),
            "phase": (1, 0, 1),
            "clearances": (problem.pairs, LEAST_CLEARANCE, 1),
            "fresh_counts": (problem.pairs, 0, math.inf),
        }

    @hot
    def show_rule(self, out: Floats) -> None:
        self.show_recommendation(out)

    @inner
    def show_recommendation(self, out: Floats) -> None:
        for i in range(self.players):
            out[self.matching_place + i] = self.arm_of[i]
        out[self.phase_place] = self.is_testing()
        for pair in range(self.pairs):
            out[self.clearances_place + pair] = min(self.clearances[pair], 1.0)
            out[self.fresh_counts_place + pair] = self.fresh_count(pair)

    @hot
    def follow_matching(self, shown: Floats) -> None:
        for i in range(self.players):
            self.trial_arm_of[i] = int(shown[self.matching_place + i])

    @hot
    def follow_rule(self, shown: Floats) -> None:
        self.follow_clearances(shown, False)

    @inner
    def follow_clearances(self, shown: Floats, is_new_phase: bool) -> None:
        for pair in range(self.pairs):
            clearance = shown[self.clearances_place + pair] if self.sides[pair] else math.inf
            if is_new_phase or clearance != self.clearances[pair]:
                self.clearances[pair] = clearance
                touch(self, pair)
