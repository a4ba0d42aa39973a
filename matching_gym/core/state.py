"""What one episode knows, and what its parts give one another. True means are never in here.

Pair (i, k) has the flat position `i * arms + k`. A stream is one side of one pair: the player's at
the pair's position, and the arm's `pairs` later. So a side is given as its `base`, 0 or `pairs`.
"""

import itertools
import math
from typing import Annotated, Protocol

from .._compiler import Bools, FixedFloat, FixedInt, Floats, Int, Ints, Record, hot

__all__ = ["Bools", "Floats", "Ints"]

PairInts = Annotated[Ints, "int64", "pairs"]
PairFloats = Annotated[Floats, "float64", "pairs"]
StreamInts = Annotated[Ints, "int64", "streams"]
StreamFloats = Annotated[Floats, "float64", "streams"]
PlayerInts = Annotated[Ints, "int64", "players"]
PlayerFloats = Annotated[Floats, "float64", "players"]
ArmInts = Annotated[Ints, "int64", "arms"]
ArmFloats = Annotated[Floats, "float64", "arms"]

# Bits of `sides`: the comparisons that speak against a pair.
PLAYER, ARM, BOTH = 1, 2, 3

# The keys that a part adds to the observation, each with its length and bounds. They lie in one
# array, and a part's field `<key>_place` is told where that key starts.
Keys = dict[str, tuple[int, float, float]]
Place = FixedInt
NOT_SHOWN = -1
# The values of a part's fixed fields.
Constants = dict[str, float]


class Settings(Protocol):
    """What the core reads of a `Problem`."""

    players: int
    arms: int
    pairs: int
    two_sided: bool
    allowed: Bools
    family: str
    sigma: float
    bounds: tuple[float, float]  # None but for ratings
    delta: float
    epsilon: float
    stopping: str
    goal: str


def lay_out(keys: Keys) -> dict[str, slice]:
    ends = list(itertools.accumulate((size for size, _, _ in keys.values()), initial=0))
    return dict(zip(keys, map(slice, ends, ends[1:]), strict=True))


class State(Record):
    """One episode. Its class combines a reward family, a stopping rule, and any seats or goal.

    The methods here are what those parts give. One that does not raise is a default.
    """

    players: FixedInt
    arms: FixedInt
    pairs: FixedInt
    two_sided: FixedInt
    sigma: FixedFloat
    epsilon: FixedFloat
    every_arm_challenges: FixedInt  # one-sided `paper-table`
    skips_midway: Int  # whether nobody reads the challenges while the rule `is_midway`
    budget: FixedInt  # when positive, this many samples end the episode in place of the rule
    step_budget: FixedInt  # the same in steps, for the budget env, which shows what is left
    steps_left: Int
    budget_place: Place

    # Samples. A score is an empirical mean, -inf before the first sample, or minus a known rank.
    reward_key: Int
    samples: Int
    counts: PairFloats  # floats, because fluid paths take fractions of a sample
    scores: StreamFloats
    sums: StreamFloats
    player_totals: PlayerFloats
    player_of: PairInts  # position // arms, without the division

    # The recommendation.
    arm_of: PlayerInts
    holder_of: ArmInts  # the weakest holder of a full arm, and otherwise -1
    runner_up: PlayerInts  # the player's favourite among the arms that would switch to it
    arm_order: PairInts  # [k * players + r] is arm k's r-th choice
    arm_position: PairInts  # the inverse, by pair

    # A player's rivals are the pairs in its row that can be challenges, in rising order. One-sided,
    # those are the few whose arms would switch to it.
    rival_count: PlayerInts
    rivals: PairInts

    # Challenges. A pull is a challenge's term in the anchor of one of its leaders.
    sides: PairInts
    index: PairFloats
    clearances: PairFloats
    side_index: StreamFloats
    pulls: StreamFloats

    # What `progress` has added up.
    tallied: Int
    share_total: Int
    challenge_count: Int
    cleared_count: Int
    shares: PairInts

    # A ring of the challenges that changed, from which each reader catches up.
    rebuilds: Int
    touches: Int
    journal_size: FixedInt
    journal: Annotated[Ints, "int64", "journal_size"]

    # The exact sum less count * mean, for sums that are too large to be plain.
    has_residues: Int
    residues: StreamFloats

    # Hints, with NaN for none, and the same standardised, with 0. No stopping rule reads them.
    hinted_sides: FixedInt  # as bits
    hints_place: Place
    hints: Annotated[Floats, "float64", "hinted_streams"]
    standard_hints: Annotated[Floats, "float64", "hinted_streams"]

    @hot
    def has_hint(self, stream: int) -> bool:
        is_hinted = self.hinted_sides & (ARM if stream >= self.pairs else PLAYER) != 0
        return is_hinted and not math.isnan(self.hints[stream])

    # Working space.
    trial_arm_of: PlayerInts
    trial_holder_of: ArmInts
    arm_cursor: ArmInts
    arm_flags: ArmInts
    arm_scratch: ArmFloats
    player_scratch: PlayerFloats

    # One seat for each arm, and every pair acceptable. `Seats` overrides these.

    has_seats = False
    capacities: Annotated[Ints, "int64", "constrained_arms"]
    allowed: Annotated[Ints, "int64", "constrained_pairs"]
    allowed_pairs: Annotated[Ints, "int64", "constrained_pairs"]  # those, in order
    allowed_count: FixedInt
    idle_steps: Int  # those that asked for a pair that is not allowed

    @hot
    def allows(self, pair: int) -> bool:
        return self.allowed[pair] != 0 if self.has_seats else True

    @hot
    def holders(self, k: int) -> int:
        """How many players a full arm holds."""
        return self.capacities[k] if self.has_seats else 1

    @hot
    def holder(self, k: int, n: int) -> int:
        """A full arm's n-th holder, as a pair, from the weakest up."""
        return self.holder_of[k] * self.arms + k

    @hot
    def leaders(self, pair: int) -> tuple[int, int]:
        """The leaders of a pair's two comparisons, where those are present."""
        i = self.player_of[pair]
        k = pair - i * self.arms
        return i * self.arms + self.arm_of[i], self.holder_of[k] * self.arms + k

    @hot
    def leads(self, leader: int, stream: int) -> bool:
        """Whether a matched pair leads the comparison of this stream in its row or column."""
        return True

    @hot
    def choose_leaders(self, pair: int, of_player: int, weakest: int, sides: int) -> int:
        """Settle a pair's leaders, and return the arm's."""
        return weakest

    @hot
    def seat_players(self) -> None:
        """Fill `holder_of`, which starts as -1, from `arm_of`."""
        for i in range(self.players):
            if self.arm_of[i] >= 0:
                self.holder_of[self.arm_of[i]] = i

    @hot
    def reseat(self, k: int) -> None:
        """Take in that one of arm k's holders moved in its order."""

    # A reward family draws rewards, and may keep more of them than their mean.

    def draw(self, bits: int, mean: float) -> float:
        """The reward that belongs to 64 random bits."""
        raise NotImplementedError

    def is_plain(self, total: float, count: float) -> bool:
        """Whether a stream's sum over its count is precise enough to be its mean."""
        raise NotImplementedError

    def noise(self, base: int, level: float) -> float:
        """About the variance of one side's rewards, whose means lie around `level`."""
        raise NotImplementedError

    @hot
    def forget(self, stream: int) -> None:
        """Drop what was cached for a stream."""

    @hot
    def note_spread(self, stream: int, count: float, reward: float) -> None:
        """See a reward before it moves its stream's mean. `count` includes it."""

    @hot
    def show_spread(self, out: Floats) -> None:
        """Write what the family adds to the observation."""

    @hot
    def follow_spread(self, pair: int, shown: Floats) -> bool:
        """Take that in again for one pair. True if it differs."""
        return False

    # It also compares two streams.

    has_spread = False  # whether an index depends on more than means and counts

    def slopes(self, leader: int, n_a: float, stream: int, n_b: float) -> tuple[float, float]:
        """The derivatives of two streams' index in their counts."""
        raise NotImplementedError

    def sure_index(self, index: float, base: int, leader: int, pair: int) -> float:
        """A comparison's index less all that rounding can have added to it."""
        raise NotImplementedError

    def evidence(self, index: float, base: int, leader: int, pair: int) -> float:
        """The least log of two sampled streams' martingales, if their comparison is reversed.

        This is steps 1 and 2 of the all-sample test's proof.
        """
        raise NotImplementedError

    @hot
    def sharper_evidence(self, index: float, base: int, leader: int, pair: int) -> float:
        """The same from a better martingale, if the family has one."""
        return self.evidence(index, base, leader, pair)

    # A stopping rule keeps the recommendation.

    remembers = False  # whether that depends on more than the counts and means

    def propose_first(self) -> None:
        """Leave in `trial_arm_of` the matching that the means alone give."""
        raise NotImplementedError

    def restart(self, is_given: bool) -> None:
        """Begin anew, once the state is rebuilt, perhaps around a given matching."""
        raise NotImplementedError

    def revise(self, i: int, k: int) -> None:
        """Keep the recommendation up to date with new scores of (i, k)."""
        raise NotImplementedError

    @hot
    def show_rule(self, out: Floats) -> None:
        """Write what the rule adds to the observation."""

    @hot
    def follow_matching(self, shown: Floats) -> None:
        """Leave the shown matching in `trial_arm_of`, if the rule `remembers`."""

    @hot
    def follow_rule(self, shown: Floats) -> None:
        """Take in the rest of what was shown, once that matching is in place."""

    # It also clears challenges, and decides the stop.

    clearances_drift = False  # whether a clearance can change while its challenge does not
    fresh_counts: Floats  # the family keeps these, and they count only while the rule `is_testing`

    @hot
    def is_testing(self) -> bool:
        """Whether the rule has fixed a candidate, and is testing it on fresh samples."""
        return False

    @hot
    def fresh_count(self, pair: int) -> float:
        return self.fresh_counts[pair] if self.is_testing() else 0.0

    def is_waiting(self, pair: int) -> bool:
        """Whether the rule cannot go on without more from this pair."""
        raise NotImplementedError

    @hot
    def note_rewards(self, pair: int, player_reward: float, arm_reward: float) -> None:
        """See the rewards of a trial that was asked for just now."""

    @hot
    def heard_sides(self, pair: int) -> int:
        """The sides whose leaders' samples move the pair's clearance."""
        return self.sides[pair]

    @hot
    def is_midway(self, pair: int) -> bool:
        """Whether the rule judges nothing after this sample, as it expects more of the pair."""
        return False

    def outdate(self, pair: int) -> None:
        """Note that a challenge changed."""
        raise NotImplementedError

    def clearance(self, pair: int) -> float:
        """How far a challenge is on its way: it is cleared from 1. Other pairs have inf."""
        raise NotImplementedError

    def standing(self, pair: int) -> float:
        """A challenge's clearance in units of evidence, by which agents order their work."""
        raise NotImplementedError

    def shortfall(self, pair: int) -> float:
        """About how much more evidence an open challenge needs before the stop."""
        raise NotImplementedError

    @hot
    def is_answered(self, holder: int, pair: int) -> bool:
        """Whether one of an arm's several holders is shown above a challenger."""
        return False

    def is_certain(self) -> bool:
        """Whether the rule holds. It is asked once after each step."""
        raise NotImplementedError

    # A goal plans duties, which a `Holding` rule judges along with the challenges.

    has_goal = False

    @hot
    def plan(self) -> None:
        """Plan for the recommendation as it is now."""

    @hot
    def revise_plan(self, i: int, k: int) -> None:
        """Refresh the duties that a sample of (i, k) touches."""

    @hot
    def put_plan_aside(self) -> None:
        """Have `sides` and `clearances` speak of stability alone, until pairs are judged again."""

    @hot
    def show_plan(self, out: Floats) -> None:
        pass

    @hot
    def follow_plan(self, shown: Floats) -> None:
        pass

    @hot
    def meets_goal(self, truth: Floats) -> bool:
        """Whether a recommendation that is truly stable is also the one that was asked for."""
        return True
