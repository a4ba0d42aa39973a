"""`verify`: fix a candidate matching, and test it on later samples. It needs no union bound."""

import math
from typing import Any, ClassVar

from ..challenges import is_behind, player_leader, touch, touched
from ..cheapest import Searching
from ..fresh import Fresh
from ..jit import hot, inner
from ..matching import adopt_trial, reposition
from ..recommendation import rematch
from ..records import FixedFloat, FixedInt, Float, Int
from ..state import ARM, PLAYER, ArmInts, Floats, PairInts, PlayerInts
from .mixture import Mixture, mixture_thresholds
from .rule import Rule, Shown

# Shares of delta: for the first candidate, for all later ones, and for `mixture`'s test.
_FIRST, _LATER, _MIXTURE = 0.85, 0.1, 0.05
# Candidate r needs an index of _TRIGGER + _TRIGGER_GROWTH * (r - 1).
_TRIGGER, _TRIGGER_GROWTH = 1.15, 0.3
# Another matching must cost under this share of the recommendation, or of a live candidate's rest.
_CHEAPER, _MUCH_CHEAPER = 0.9, 0.4
_SEARCH_GROWTH = 1.5
# A clearance rises to this as a challenge's index reaches the trigger, and on to 1 after adoption.
READY = 0.2
LEAST_CLEARANCE = -10.0
# Joins the sides in `tests` once a challenge is cleared for good.
CLEARED = 4


class Verify(Mixture, Fresh, Searching):
    caveats = {"verify": ""}
    covers = {"verify": Mixture.covers["mixture"]}
    remembers = True
    saved: ClassVar[tuple[str, ...]] = (
        *("arm_of", "adoptions", "is_live", "may_recover", "candidate", "tests"),
        *("base_counts", "base_scores", "fresh_counts", "fresh_sums", "next_search"),
    )

    log_delta: FixedFloat
    adopts: FixedInt  # false when `mixture` borrows the rest, to certify a goal
    adoptions: Int
    is_live: Int  # the candidate is the recommendation
    may_recover: Int  # it was dropped, but not abandoned
    candidate: PlayerInts
    candidate_holder_of: ArmInts
    tests: PairInts  # the sides whose fresh evidence counts
    scale: Float  # of the index or the fresh evidence, to a clearance
    next_search: Int
    reviewed: Int  # the journal's turn
    blocker: Int  # the pair that last kept the candidate from recovering

    @classmethod
    def rule_constants(cls, problem: Any) -> dict[str, Any]:
        adopts, log_delta = problem.stopping != "mixture", math.log(problem.delta)
        thresholds = mixture_thresholds(problem, log_delta + adopts * math.log(_MIXTURE))
        return thresholds | {"log_delta": log_delta, "adopts": adopts}

    @classmethod
    def layout_for(cls, problem: Any) -> type[Rule]:
        from .goals import Goal  # which builds on this class

        return cls if problem.goal == "stable" else Goal

    @classmethod
    def shown(cls, problem: Any) -> Shown:
        return {
            "matching": (problem.players, -1, problem.arms - 1),
            "phase": (1, 0, 1),
            "clearances": (problem.pairs, LEAST_CLEARANCE, 1),
            "fresh_counts": (problem.pairs, 0, math.inf),
        }

    @inner
    def show(self, out: Floats) -> None:
        for i in range(self.players):
            out[i] = self.arm_of[i]
        out[self.players] = self.is_live
        for pair in range(self.pairs):
            out[self.players + 1 + pair] = min(self.clearances[pair], 1.0)
            out[self.players + 1 + self.pairs + pair] = self.fresh_counts[pair] * self.is_live

    @inner
    def resume(self, shown: Floats) -> None:
        is_new = self.is_live != (shown[self.players] > 0.0)
        self.is_live = shown[self.players] > 0.0
        for pair in range(self.pairs):
            clearance = shown[self.players + 1 + pair] if self.sides[pair] else math.inf
            self.fresh_counts[pair] = shown[self.players + 1 + self.pairs + pair]
            if is_new or clearance != self.clearances[pair]:
                self.clearances[pair] = clearance
                touch(self, pair)

    @inner
    def restart(self, is_given: bool) -> None:
        if self.samples == 0:
            self.adoptions = self.is_live = self.may_recover = self.next_search = 0
        for stream in range(2 * self.pairs * (self.is_live | self.may_recover)):
            self.prior_terms[stream] = self.fresh_terms[stream] = math.nan
        self.witness = self.blocker = 0
        self.enter_phase(self.is_live)

    @hot
    def revise(self, i: int, k: int) -> None:
        if self.two_sided:
            reposition(self, i, k)
        if self.arm_of[i] == k:
            self.reseat(k)

    @hot
    def heard_sides(self, pair: int) -> int:
        return self.sides[pair] | self.tests[pair]

    @hot
    def outdate(self, pair: int) -> None:
        pass

    @hot
    def note_rewards(self, pair: int, player_reward: float, arm_reward: float) -> None:
        if self.is_live | self.may_recover:
            self.fresh_counts[pair] += 1.0
            for side in range(1 + self.two_sided):
                self.add_fresh(side * self.pairs + pair, arm_reward if side else player_reward)

    @hot
    def clearance(self, pair: int) -> float:
        return self.clearances[pair]

    @hot
    def standing(self, pair: int) -> float:
        share = self.clearances[pair]
        return share * self.least_threshold if share < self.goal_level() else math.inf

    @hot
    def shortfall(self, pair: int) -> float:
        whole = (2.0 - self.log_delta) / (1.0 - READY) if self.adopts else self.least_threshold
        return (1.0 - self.clearances[pair]) * whole

    @hot
    def goal_level(self) -> float:
        """The clearance that every challenge needs for the phase to end."""
        return 1.0 if self.is_live or not self.adopts else READY

    @hot
    def is_blocking(self, pair: int, arm: int, holder: int) -> bool:
        """Whether the pair gains over epsilon / 2 on each side, from these partners."""
        i, slack = self.player_of[pair], 0.5 * self.epsilon
        if arm >= 0 and self.scores[i * self.arms + arm] + slack >= self.scores[pair]:
            return False
        if not self.allows(pair):
            return False
        if holder < 0:
            return True
        held = self.scores[self.pairs + pair + (holder - i) * self.arms]
        return held + slack * self.two_sided < self.scores[self.pairs + pair]

    @inner
    def fresh_total(self, pair: int) -> float:
        i = self.player_of[pair]
        k, total = pair - i * self.arms, 0.0
        if self.tests[pair] & PLAYER:
            total = self.fresh_evidence(0, player_leader(self, i), pair)
        if not self.tests[pair] & ARM:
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
            if self.has_seats and self.fresh_share(total + least) < 1.0:
                break  # one holder is enough to keep it open
        return total + least

    @hot
    def fresh_share(self, evidence: float) -> float:
        share = READY + evidence * self.scale
        return min(share, 1.0) if share > LEAST_CLEARANCE else LEAST_CLEARANCE

    @hot
    def waiting_share(self, pair: int, index: float) -> float:
        # A few lucky samples make poor priors, so they count for less.
        count = self.counts[pair]
        trusted = count / (count + self.patience) if self.patience else 1.0
        return min(index * trusted * self.scale, READY)

    @hot
    def judge_stability(self, pair: int) -> bool:
        """Bring a pair's clearance up to date. False if it blocks the recommendation."""
        if self.is_live and self.tests[pair] & CLEARED:
            self.clearances[pair] = 1.0 if self.sides[pair] else math.inf
            return True
        i = self.player_of[pair]
        if self.sides[pair] == 0 or self.epsilon > 0.0:
            if self.is_blocking(pair, self.arm_of[i], self.holder_of[pair - i * self.arms]):
                self.clearances[pair] = LEAST_CLEARANCE
                return False
        if self.sides[pair] == 0:
            share = math.inf
        elif not self.adopts:
            share = min(max(self.mixture_clearance(pair), LEAST_CLEARANCE), 1.0)
        elif self.index[pair] >= self.least_threshold and self.mixture_clearance(pair) >= 1.0:
            share = 1.0
        elif self.is_live:
            share = self.fresh_share(self.fresh_total(pair))
        else:
            share = self.waiting_share(pair, self.index[pair])
        self.clearances[pair] = share
        if self.is_live and share >= 1.0:
            self.tests[pair] |= CLEARED
        return True

    judge = judge_stability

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

    @inner
    def enter_phase(self, is_live: int) -> None:
        self.is_live, r = is_live, self.adoptions
        if is_live:
            share = _FIRST if r == 1 else _LATER / (r * (r - 1))
            self.scale = (1.0 - READY) / -(math.log(share) + self.log_delta)
        else:
            self.scale = READY / (_TRIGGER + _TRIGGER_GROWTH * r)
        self.judge_all()

    @hot
    def adopt(self) -> None:
        self.fix_candidate()
        self.enter_phase(1)

    @inner
    def fix_candidate(self) -> None:
        self.adoptions += 1
        self.may_recover = 1
        for i in range(self.players):
            self.candidate[i] = self.arm_of[i]
        for pair in range(self.pairs):
            self.base_counts[pair], self.fresh_counts[pair] = self.counts[pair], 0.0
            self.tests[pair] = CLEARED if self.clearances[pair] >= 1.0 else self.sides[pair]
            for stream in range(pair, (1 + self.two_sided) * self.pairs, self.pairs):
                self.begin_fresh(stream)

    @inner
    def has_recovered(self) -> bool:
        self.find_weakest(self.candidate, self.candidate_holder_of)
        pair = self.blocker
        for _ in range(self.pairs):
            i = self.player_of[pair]
            holder = self.candidate_holder_of[pair - i * self.arms]
            if not self.tests[pair] & CLEARED and self.is_blocking(pair, self.candidate[i], holder):
                self.blocker = pair
                return False
            pair = pair + 1 if pair + 1 < self.pairs else 0
        return True

    @inner
    def leave_matching(self) -> None:
        """The recommendation comes from the means again."""
        rematch(self)
        if self.is_live:
            self.enter_phase(0)
        else:
            self.judge_changes()

    @inner
    def reconsider(self) -> None:
        self.next_search = int(_SEARCH_GROWTH * self.samples) + 1
        if self.finds_cheaper(_MUCH_CHEAPER if self.is_live else _CHEAPER, self.is_live != 0):
            adopt_trial(self)
            self.may_recover = 0
            self.enter_phase(0)

    @inner
    def finds_none_waiting(self) -> bool:
        pair, level = self.witness, self.goal_level()
        for _ in range(self.pairs):
            if not self.clearances[pair] >= level:
                self.witness = pair
                return False
            pair = pair + 1 if pair + 1 < self.pairs else 0
        return True

    @hot
    def phase_is_over(self) -> bool:
        return self.clearances[self.witness] >= self.goal_level() and self.finds_none_waiting()

    @inner
    def explore(self) -> None:
        """Between candidates: resume the last if it has recovered, or adopt the next if due."""
        if self.may_recover and self.has_recovered():
            for i in range(self.players):
                self.trial_arm_of[i] = self.candidate[i]
            adopt_trial(self)
            self.enter_phase(1)
        elif self.phase_is_over():
            self.reconsider()
            if self.phase_is_over():
                self.adopt()

    @hot
    def is_certain(self) -> bool:
        if not self.judge_changes():
            self.leave_matching()
        if self.adopts and not self.is_live:
            self.explore()
        if (self.is_live or not self.adopts) and self.phase_is_over():
            return True
        if self.samples >= max(self.next_search, 2 * self.pairs):
            self.reconsider()
        return False
