"""`verify2`: the fresh test, on a schedule that weighs what a wrong candidate would waste.

It also picks its shares of delta and its martingales, among those that are proven. No other choice
here enters the proof. The constants were tuned on generated markets, and docs/proofs gives the
reasons for their form.
"""

import math

from ..._compiler import FixedFloat, FixedInt, Float, Int, hot, inner
from ..challenges import touch
from ..families import FAMILIES
from ..families.sharp_bounded import SharpBounded
from ..logarithms import log_count
from ..state import Constants, Keys, Settings
from .fresh import READY, VERIFY2_SHARES, VERIFY2_SHARES_WITH_EPSILON, Shares
from .rule import EVERY_SETTING
from .schedule import Schedule

_TRIGGER_WITH_EPSILON = {"least_trigger": 1.5, "bar_offset": 1.75}
_TRIGGER_WITHOUT = {"least_trigger": 0.85, "bar_offset": -0.45}
# A smaller epsilon, in units of sigma or of the rewards' range, is taken to be there just in case.
_LEAST_IN_SIGMAS, _LEAST_IN_RANGES = 0.05, 0.005
# The bar is its offset plus this times the log of the samples so far.
_BAR_POWER = 0.7
# The share of epsilon with which the trigger credits a comparison.
_CREDIT = 0.8
# The bar is raised only by more than this, since every pair must then be judged again.
_LEAST_RAISE = 0.1
# A pair contradicts the recommendation from a gain of epsilon * (_SLACK + _LONE_SLACK / pace).
_SLACK, _LONE_SLACK = 0.18, 0.12
# A candidate is kept while a challenge that contradicts it needs under this share of the samples.
_ALLOWANCE = 0.25
# A round also samples pairs that nothing waits for. So the samples so far count for less, by these
# powers of the pace.
_BAR_PACE, _ALLOWANCE_PACE = 0.6, 1.2
# Added to an index, so that a chance tie does not seem to need every sample.
_LEAST_INDEX = 0.5

# These spare a large market most of its passes over a column, and over all pairs.
_MANY_PAIRS, _PAIRS_PER_WAIT = 1000, 32
_MANY_PLAYERS, _BATCHING = 100, 4096


def _epsilon_matters(problem: Settings) -> bool:
    if problem.family == "gaussian":
        return problem.epsilon > _LEAST_IN_SIGMAS * problem.sigma
    low, high = problem.bounds or (0, 1)
    return problem.epsilon > _LEAST_IN_RANGES * (high - low)


class Verify2(Schedule):
    caveats = {"verify2": ""}
    covers = {"verify2": EVERY_SETTING}
    families = FAMILIES | {"bounded": SharpBounded}
    judges_in_batches = shows_floats = True

    least_trigger: FixedFloat
    bar_offset: FixedFloat
    wait: FixedInt  # while exploring, the recommendation is renewed once in so many samples
    finest_batch: FixedInt  # see `is_midway`; 0 if there are no batches
    bar: Float  # the index that a challenger with one sample needs before an adoption
    pace: Float  # the most samples in one step, up to one for each player
    samples_seen: Int  # up to the last step
    last_pair: Int
    is_contradicted: Int

    @classmethod
    def split_delta(cls, problem: Settings) -> Shares:
        return VERIFY2_SHARES_WITH_EPSILON if _epsilon_matters(problem) else VERIFY2_SHARES

    @classmethod
    def rule_constants(cls, problem: Settings) -> Constants:
        batches = (
            problem.two_sided and problem.players >= _MANY_PLAYERS and problem.goal == "stable"
        )
        return super().rule_constants(problem) | {
            **(_TRIGGER_WITH_EPSILON if _epsilon_matters(problem) else _TRIGGER_WITHOUT),
            "wait": problem.pairs // _PAIRS_PER_WAIT if problem.pairs >= _MANY_PAIRS else 1,
            "finest_batch": max(_BATCHING // problem.players, 3) * batches,
        }

    @classmethod
    def shown(cls, problem: Settings) -> Keys:
        return super().shown(problem) | {"adoptions": (1, 0, math.inf)}

    @hot
    def all_sample_evidence(self, index: float, base: int, leader: int, pair: int) -> float:
        return self.sharper_evidence(index, base, leader, pair)

    @hot
    def run_schedule(self) -> None:
        new, self.samples_seen = self.samples - self.samples_seen, self.samples
        if min(new, self.players) > self.pace:
            self.pace = min(new, self.players)
            self.judge_all_next_time()
        if new == 1 and self.is_midway(self.last_pair):
            return
        # A contradiction that passed before an adoption is none of the candidate's.
        self.is_contradicted &= not self.is_testing()
        self.is_contradicted |= not self.judge_changes()
        # Until the renewal, a pair that contradicts is waiting, so nothing is adopted.
        if self.is_contradicted and (self.is_testing() or self.samples % self.wait < max(new, 1)):
            self.is_contradicted = False
            self.drop()
        for _ in range(2):  # a cheaper matching may be ripe as soon as it is found
            self.advance()
            if self.is_testing() or not self.none_is_waiting():
                break

    # When to adopt.

    @hot
    def restart_schedule(self) -> None:
        self.samples_seen, self.pace = self.samples, max(self.pace, 1.0)
        if self.samples == 0:
            self.pace, self.is_contradicted = 1.0, False
            self.bar = self.fair_bar()

    @hot
    def fair_bar(self) -> float:
        """About the log of what a wrong candidate would waste."""
        spent = math.log(max(self.samples, self.pairs)) - _BAR_PACE * math.log(self.pace)
        return self.bar_offset + _BAR_POWER * spent

    @hot
    def is_ripe(self) -> bool:
        if self.none_is_waiting() and self.fair_bar() > self.bar + _LEAST_RAISE:
            self.bar = self.fair_bar()
            self.judge_all()
        return self.none_is_waiting()

    @hot
    def credited(self, index: float, base: int, upper: int, lower: int) -> float:
        if not (index > 0.0 and self.epsilon > 0.0):
            return index
        gap = self.scores[base + upper] - self.scores[base + lower]
        kept = max(gap + _CREDIT * self.epsilon, 0.0) / max(gap + self.epsilon, 1e-300)
        return index * kept * kept

    @hot
    def towards_trigger(self, pair: int, index: float) -> float:
        needed = self.bar - log_count(max(self.counts[pair], 1.0))
        return READY * index / max(needed, self.least_trigger)

    # When to drop.

    @hot
    def slack(self) -> float:
        return self.epsilon * (_SLACK + _LONE_SLACK / self.pace)

    @inner
    def tolerates(self, pair: int) -> bool:
        if not self.is_testing():
            return False
        self.clearances[pair] = self.challenge_clearance(pair)
        needed = self.shortfall(pair) * self.counts[pair] / (self.index[pair] + _LEAST_INDEX)
        return needed * self.pace**_ALLOWANCE_PACE < _ALLOWANCE * self.samples

    # Batches of a matched pair's samples, each of which would touch its arm's whole column.

    @hot
    def is_midway(self, pair: int) -> bool:
        """A batch ends at a count that is a power of two times at most `finest_batch`."""
        if self.finest_batch == 0:
            return False
        i, count = self.player_of[pair], int(self.counts[pair])
        is_matched = self.arm_of[i] == pair - i * self.arms
        return is_matched and count > self.finest_batch * (count & -count)

    @hot
    def revise(self, i: int, k: int) -> None:
        self.reorder(i, k)
        self.last_pair = i * self.arms + k
        if self.finest_batch:
            touch(self, self.last_pair)  # so that agents see a batch begin and end
