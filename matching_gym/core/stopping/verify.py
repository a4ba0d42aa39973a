"""`verify`: fix a candidate matching, and test it on later samples. It needs no union bound.

The four steps of docs/reference/stopping.md are `explore`, `adopt`, `fresh_total` and `drop`.
"""

import math
from typing import Any, ClassVar, NamedTuple

from ..._compiler import FixedFloat, Float, Int, hot, inner
from ..challenges import comparison, player_leader
from ..families.family import FreshEvidence
from ..matching.cheapest import Searching
from ..matching.recommendation import adopt_trial
from ..state import ARM, PLAYER, ArmInts, Floats, PairInts, PlayerInts
from .holding import LEAST_CLEARANCE, STABILITY, Holding
from .union import EVERY_SETTING, thresholds

# `DROPPED` explores too, but the last candidate still gathers evidence, and may resume.
EXPLORING, TESTING, DROPPED = range(3)
# Candidate r needs an index of _TRIGGER + _TRIGGER_GROWTH * (r - 1).
_TRIGGER, _TRIGGER_GROWTH = 1.15, 0.3
# Another matching must cost under this share of the recommendation, or of a tested one's rest.
_CHEAPER, _MUCH_CHEAPER = 0.9, 0.4
# The observation has one clearance for both phases. The trigger takes it up to this, and the fresh
# evidence takes it on to 1.
READY = 0.2
# About the evidence that a fresh test loses to its prior.
_PRIOR_COST = 2.0


class Shares(NamedTuple):
    """Of delta. They must add up to at most 1."""

    first: float  # for the first candidate
    later: float  # for all the others together
    all_sample: float


class Verify(Holding, Searching, FreshEvidence):
    caveats = {"verify": ""}
    covers = {"verify": EVERY_SETTING}
    adopts = True
    saved: ClassVar[tuple[str, ...]] = (
        "phase",
        "adoptions",
        "candidate",
        "tested_sides",
        "settled",
    )

    log_delta: FixedFloat
    first_share: FixedFloat
    later_share: FixedFloat
    phase: Int
    adoptions: Int
    candidate: PlayerInts
    candidate_holder_of: ArmInts
    tested_sides: PairInts  # those whose fresh evidence counts
    settled: PairInts  # the claims that are cleared for good
    per_index: Float  # the clearance that a unit adds, before an adoption
    per_evidence: Float  # and after one
    blocker: Int  # the pair that last kept the candidate from resuming

    @classmethod
    def split_delta(cls, problem: Any) -> Shares:
        return Shares(0.85, 0.1, 0.05)

    @classmethod
    def rule_constants(cls, problem: Any) -> dict[str, Any]:
        shares, log_delta = cls.split_delta(problem), math.log(problem.delta)
        own = {"log_delta": log_delta, "first_share": shares.first, "later_share": shares.later}
        return own | thresholds(problem, log_delta + math.log(shares.all_sample))

    @hot
    def is_certain(self) -> bool:
        if not self.judge_changes():
            self.drop()
        return self.advance()

    @hot
    def advance(self) -> bool:
        """From pairs that have all been judged. True if the candidate is certified."""
        if not self.is_testing():
            self.explore()
        if self.is_testing() and self.none_is_waiting():
            return True
        self.reconsider_when_due()
        return False

    @inner
    def enter(self, phase: int) -> None:
        self.phase, r = phase, self.adoptions
        share = self.first_share if r <= 1 else self.later_share / (r * (r - 1))
        self.per_evidence = (1.0 - READY) / -(math.log(share) + self.log_delta)
        self.per_index = READY / (_TRIGGER + _TRIGGER_GROWTH * r)
        self.judge_all()

    # 1. Explore.

    @inner
    def explore(self) -> None:
        if self.phase == DROPPED and self.has_recovered():
            for i in range(self.players):
                self.trial_arm_of[i] = self.candidate[i]
            adopt_trial(self)
            self.enter(TESTING)
        elif self.is_ripe():
            self.reconsider()
            if self.none_is_waiting():
                self.adopt()

    @hot
    def is_ripe(self) -> bool:
        return self.none_is_waiting()

    @hot
    def restart_trigger(self) -> None:
        pass

    @hot
    def credited(self, index: float, base: int, upper: int, lower: int) -> float:
        """The part of a comparison's index that counts towards the trigger."""
        return index

    @hot
    def trigger_index(self, pair: int) -> float:
        return self.index[pair]

    @hot
    def trigger_share(self, pair: int, index: float) -> float:
        """It is `READY` at the trigger."""
        return index * self.per_index

    @hot
    def trigger_clearance(self, pair: int, index: float) -> float:
        # A few lucky samples make poor priors, so they count for less.
        count = self.counts[pair]
        trusted = count / (count + self.patience) if self.patience else 1.0
        return min(self.trigger_share(pair, index * trusted), READY)

    @inner
    def switches(self) -> bool:
        share = _MUCH_CHEAPER if self.is_testing() else _CHEAPER
        is_cheaper = self.finds_cheaper(share, self.is_testing())
        if is_cheaper:
            adopt_trial(self)
        return is_cheaper

    # 2. Adopt.

    @inner
    def adopt(self) -> None:
        self.put_plan_aside()
        self.adoptions += 1
        for i in range(self.players):
            self.candidate[i] = self.arm_of[i]
        for pair in range(self.pairs):
            self.base_counts[pair], self.fresh_counts[pair] = self.counts[pair], 0.0
            is_cleared = self.clearances[pair] >= 1.0
            self.settled[pair] = STABILITY if is_cleared else 0
            self.tested_sides[pair] = 0 if is_cleared else self.sides[pair]
            for side in range(1 + self.two_sided):
                self.begin_fresh(side * self.pairs + pair)
        self.enter(TESTING)

    # 3. Test.

    @hot
    def note_rewards(self, pair: int, player_reward: float, arm_reward: float) -> None:
        if self.phase != EXPLORING:
            self.fresh_counts[pair] += 1.0
            for side in range(1 + self.two_sided):
                self.add_fresh(side * self.pairs + pair, arm_reward if side else player_reward)

    @inner
    def fresh_total(self, pair: int) -> float:
        """A challenge's fresh evidence, over the comparisons that spoke at the adoption."""
        i = self.player_of[pair]
        k, total = pair - i * self.arms, 0.0
        if self.tested_sides[pair] & PLAYER:
            total = self.fresh_evidence(0, player_leader(self, i), pair)
        if not self.tested_sides[pair] & ARM:
            return total
        # A blocking pair has one fixed holder to blame, so each may be answered by either test.
        least, may_be_beaten = math.inf, self.has_seats and self.index[pair] > 0.0
        player = self.player_evidence(pair) if may_be_beaten else 0.0
        for n in range(self.holders(k)):
            holder = self.holder(k, n)
            fresh = self.fresh_evidence(self.pairs, holder, pair)
            if fresh < least and may_be_beaten:
                if self.share_of(player, self.pair_evidence(self.pairs, holder, pair)) >= 1.0:
                    continue
            least = min(least, fresh)
            if self.has_seats and self.fresh_clearance(total + least) < 1.0:
                break  # one holder is enough to keep it open
        return total + least

    @hot
    def fresh_clearance(self, evidence: float) -> float:
        share = READY + evidence * self.per_evidence
        return min(share, 1.0) if share > LEAST_CLEARANCE else LEAST_CLEARANCE

    # 4. Drop.

    @inner
    def drop(self) -> None:
        """The means contradict the recommendation, so it comes from them again."""
        self.rematch_and_plan()
        if self.has_goal:  # a candidate is its plan too, and that is not kept
            self.enter(EXPLORING)
        elif self.is_testing():
            self.enter(DROPPED)
        else:
            self.judge_changes()

    @inner
    def has_recovered(self) -> bool:
        self.find_weakest(self.candidate, self.candidate_holder_of)
        pair = self.blocker
        for _ in range(self.pairs):
            i = self.player_of[pair]
            holder = self.candidate_holder_of[pair - i * self.arms]
            if not self.settled[pair] and self.is_blocking(pair, self.candidate[i], holder):
                self.blocker = pair
                return False
            pair = pair + 1 if pair + 1 < self.pairs else 0
        return True

    # What `Holding` asks.

    @hot
    def challenge_clearance(self, pair: int) -> float:
        if self.index[pair] >= self.least_threshold and self.mixture_clearance(pair) >= 1.0:
            return 1.0
        if self.is_testing():
            return self.fresh_clearance(self.fresh_total(pair))
        return self.trigger_clearance(pair, self.trigger_index(pair))

    @hot
    def duty_clearance(self, base: int, upper: int, lower: int, pair: int, share: float) -> float:
        if share >= 1.0:
            return share
        if self.is_testing():
            return self.fresh_clearance(self.fresh_evidence(base, upper, lower))
        index = comparison(self, base, self.counts, upper, lower)[0]
        return self.trigger_clearance(pair, self.credited(index, base, upper, lower))

    @hot
    def is_testing(self) -> bool:
        return self.phase == TESTING

    @hot
    def is_waiting(self, pair: int) -> bool:
        return not self.clearances[pair] >= (1.0 if self.is_testing() else READY)

    @hot
    def is_settled(self, pair: int, claim: int) -> bool:
        return self.is_testing() and self.settled[pair] & claim != 0

    @hot
    def settle(self, pair: int, claim: int) -> None:
        if self.is_testing():
            self.settled[pair] |= claim

    @hot
    def heard_sides(self, pair: int) -> int:
        return self.sides[pair] | self.tested_sides[pair]

    @hot
    def shortfall(self, pair: int) -> float:
        return (1.0 - self.clearances[pair]) * ((_PRIOR_COST - self.log_delta) / (1.0 - READY))

    @hot
    def adoption_count(self) -> int:
        return self.adoptions

    @hot
    def resume_phase(self, shown: Floats) -> bool:
        before, self.phase = self.phase, TESTING if shown[self.players] > 0.0 else EXPLORING
        for pair in range(self.pairs):
            self.fresh_counts[pair] = shown[self.players + 1 + self.pairs + pair]
        adoptions = self.adoptions
        if self.shows_adoptions:
            self.adoptions = int(shown[self.after_tables()])
        return self.phase != before or self.adoptions != adoptions

    @hot
    def restart_phase(self) -> None:
        if self.samples == 0:
            self.adoptions, self.phase = 0, EXPLORING
        for stream in range(0 if self.phase == EXPLORING else 2 * self.pairs):
            self.prior_terms[stream] = self.fresh_terms[stream] = math.nan
        self.blocker = 0
        self.restart_trigger()
        self.enter(self.phase)

    @hot
    def start_over(self) -> None:
        self.enter(EXPLORING)
