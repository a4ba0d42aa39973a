"""The fresh test: fix a candidate matching, and test it on later samples, with no union bound.

This follows the steps of its proof in docs/proofs/certificates.md, which also rests on the judging
in holding.py, on all_sample.py and on the families' evidence. A *schedule* decides when to act. It
changes the recommendation and the phase only by the four acts below, at any time that it likes.
"""

import math
from typing import NamedTuple

from ..._compiler import FixedFloat, Float, Int, hot, inner
from ..challenges import player_leader
from ..families.family import Family
from ..matching.recommendation import recommend_trial, rematch
from ..state import ARM, NOT_SHOWN, PLAYER, Constants, Floats, PairInts, Place, PlayerInts, Settings
from .all_sample import thresholds
from .holding import LEAST_CLEARANCE, STABILITY, Holding

# `DROPPED` explores too, but the last candidate still gathers fresh samples, and may resume.
EXPLORING, TESTING, DROPPED = range(3)
# The observation has one clearance for both phases. A schedule's trigger takes it up to this, and
# the fresh evidence takes it on to 1.
READY = 0.2


class Shares(NamedTuple):
    """Of delta. They add up to at most 1, which is step 4."""

    first: float  # for the first candidate
    later: float  # for all the others together
    all_sample: float  # the proof's alpha


VERIFY_SHARES = Shares(0.85, 0.1, 0.05)
# With an epsilon the all-sample test is sharper, and near ties make a wrong candidate likelier.
VERIFY2_SHARES_WITH_EPSILON = Shares(0.53, 0.12, 0.35)
# Without one, that test's share can count twice: see docs/proofs/goals.md.
VERIFY2_SHARES = Shares(0.92, 0.06, 0.01)


class FreshTest(Holding, Family):
    adopts = True

    log_delta: FixedFloat
    first_share: FixedFloat
    later_share: FixedFloat
    phase: Int
    adoptions: Int  # the proof's r
    candidate: PlayerInts
    tested_sides: PairInts  # the comparisons that spoke at the adoption
    settled: PairInts  # the claims that are cleared for good
    per_evidence: Float  # the clearance that a unit of fresh evidence adds
    adoptions_place: Place = NOT_SHOWN

    @classmethod
    def split_delta(cls, problem: Settings) -> Shares:
        raise NotImplementedError

    @classmethod
    def rule_constants(cls, problem: Settings) -> Constants:
        shares, log_delta = cls.split_delta(problem), math.log(problem.delta)
        own = {"log_delta": log_delta, "first_share": shares.first, "later_share": shares.later}
        return own | thresholds(problem, log_delta + math.log(shares.all_sample))

    # Step 1. An adoption fixes the candidate, its comparisons and their priors.

    @hot
    def fix_candidate(self) -> None:
        self.adoptions += 1
        for i in range(self.players):
            self.candidate[i] = self.arm_of[i]
        for pair in range(self.pairs):
            # Before an adoption, only the all-sample test can have cleared a challenge.
            is_cleared = self.clearances[pair] >= 1.0
            self.settled[pair] = STABILITY if is_cleared else 0
            self.tested_sides[pair] = 0 if is_cleared else self.sides[pair]
            self.base_counts[pair], self.fresh_counts[pair] = self.counts[pair], 0.0
            for side in range(1 + self.two_sided):
                self.begin_fresh(side * self.pairs + pair)

    # Step 2. Only later rewards enter the martingales, which are the family's `fresh_evidence`.

    @hot
    def note_rewards(self, pair: int, player_reward: float, arm_reward: float) -> None:
        if self.phase != EXPLORING:
            self.fresh_counts[pair] += 1.0
            for side in range(1 + self.two_sided):
                self.add_fresh(side * self.pairs + pair, arm_reward if side else player_reward)

    @inner
    def fresh_total(self, pair: int) -> float:
        """A challenge's fresh evidence, summed over the comparisons that spoke at the adoption."""
        i = self.player_of[pair]
        k, total = pair - i * self.arms, 0.0
        if self.tested_sides[pair] & PLAYER:
            total = self.fresh_evidence(0, player_leader(self, i), pair)
        if not self.tested_sides[pair] & ARM:
            return total
        # With seats, each holder must be answered, but the all-sample test may answer some.
        least, may_be_answered = math.inf, self.has_seats and self.index[pair] > 0.0
        player = self.player_evidence(pair) if may_be_answered else 0.0
        for n in range(self.holders(k)):
            holder = self.holder(k, n)
            fresh = self.fresh_evidence(self.pairs, holder, pair)
            if fresh < least and may_be_answered:
                arm = self.comparison_evidence(self.pairs, holder, pair)
                if self.clearance_of(player, arm) >= 1.0:
                    continue
            least = least if fresh >= least else fresh  # so NaN, from no prior, clears nothing
            if self.has_seats and self.fresh_clearance(total + least) < 1.0:
                break  # one holder is enough to keep it open
        return total + least

    @hot
    def heard_sides(self, pair: int) -> int:
        return self.sides[pair] | self.tested_sides[pair]

    # Step 3. A challenge is cleared for good once that evidence reaches log(1 / delta_r).

    @hot
    def fresh_threshold(self) -> float:
        r = self.adoptions  # the sum of 1 / (r (r - 1)) from r = 2 is 1
        share = self.first_share if r <= 1 else self.later_share / (r * (r - 1))
        return -(math.log(share) + self.log_delta)

    @hot
    def fresh_clearance(self, evidence: float) -> float:
        """It is `READY` with no evidence, and 1 at the threshold, as `enter` scales it."""
        clearance = READY + evidence * self.per_evidence
        return min(clearance, 1.0) if clearance > LEAST_CLEARANCE else LEAST_CLEARANCE

    @hot
    def is_settled(self, pair: int, claim: int) -> bool:
        return self.is_testing() and self.settled[pair] & claim != 0

    @hot
    def settle(self, pair: int, claim: int) -> None:
        if self.is_testing():
            self.settled[pair] |= claim

    # Step 4. A certificate needs every challenge of one candidate cleared, by either test.

    @hot
    def challenge_clearance(self, pair: int) -> float:
        if self.index[pair] >= self.least_threshold and self.all_sample_clearance(pair) >= 1.0:
            return 1.0
        if self.is_testing():
            return self.fresh_clearance(self.fresh_total(pair))
        return min(self.readiness(pair), READY)

    @hot
    def duty_clearance(self, base: int, upper: int, lower: int, pair: int, so_far: float) -> float:
        if so_far >= 1.0:
            return so_far
        if self.is_testing():
            return self.fresh_clearance(self.fresh_evidence(base, upper, lower))
        return min(self.duty_readiness(base, upper, lower, pair), READY)

    @hot
    def is_testing(self) -> bool:
        return self.phase == TESTING

    @hot
    def is_waiting(self, pair: int) -> bool:
        return not self.clearances[pair] >= (1.0 if self.is_testing() else READY)

    @hot
    def is_certified(self) -> bool:
        return self.is_testing() and self.none_is_waiting()

    @hot
    def is_certain(self) -> bool:
        self.run_schedule()
        return self.is_certified()

    # The four acts.

    @inner
    def adopt(self) -> None:
        """Make the recommendation the next candidate."""
        if not self.is_testing():
            self.put_plan_aside()
            self.fix_candidate()
            self.enter(TESTING)

    @inner
    def drop(self) -> None:
        """Take the recommendation from the means again. A candidate's test pauses."""
        rematch(self)
        self.plan()
        if self.has_goal:  # a candidate is its plan too, and that is not kept
            self.enter(EXPLORING)
        elif self.is_testing():
            self.enter(DROPPED)
        else:
            self.judge_changes()

    @hot
    def resume_candidate(self) -> None:
        """Go on with the test of the candidate that was dropped."""
        if self.phase == DROPPED:
            for i in range(self.players):
                self.trial_arm_of[i] = self.candidate[i]
            recommend_trial(self)
            self.enter(TESTING)

    @hot
    def switch_to_trial(self) -> None:
        """Recommend `trial_arm_of`, and abandon any candidate with its evidence.

        It must be a feasible matching. Under a goal only `drop` may change the matching.
        """
        recommend_trial(self)
        self.enter(EXPLORING)

    @inner
    def enter(self, phase: int) -> None:
        self.phase, self.per_evidence = phase, (1.0 - READY) / self.fresh_threshold()
        self.judge_all()

    # What a schedule gives.

    def run_schedule(self) -> None:
        """After each step: judge the pairs that changed, and act or not."""
        raise NotImplementedError

    def readiness(self, pair: int) -> float:
        """A challenge's clearance before an adoption. It is `READY` at the trigger."""
        raise NotImplementedError

    def duty_readiness(self, base: int, upper: int, lower: int, pair: int) -> float:
        raise NotImplementedError

    @hot
    def restart_schedule(self) -> None:
        pass

    # Restarting, and the observation.

    @hot
    def restart_test(self) -> None:
        if self.samples == 0:
            self.adoptions, self.phase = 0, EXPLORING
        for stream in range(0 if self.phase == EXPLORING else 2 * self.pairs):
            self.prior_terms[stream] = self.fresh_terms[stream] = math.nan
        self.restart_schedule()
        self.enter(self.phase)

    @hot
    def show_rule(self, out: Floats) -> None:
        self.show_recommendation(out)
        if self.adoptions_place != NOT_SHOWN:
            out[self.adoptions_place] = self.adoptions

    @inner
    def follow_rule(self, shown: Floats) -> None:
        before = self.phase, self.adoptions
        self.phase = TESTING if shown[self.phase_place] > 0.0 else EXPLORING
        if self.adoptions_place != NOT_SHOWN:
            self.adoptions = int(shown[self.adoptions_place])
        for pair in range(self.pairs):
            self.fresh_counts[pair] = shown[self.fresh_counts_place + pair]
        self.follow_clearances(shown, (self.phase, self.adoptions) != before)
