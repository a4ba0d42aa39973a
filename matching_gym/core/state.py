"""What one episode knows. True means are never in here.

Pair (i, k) has the flat position `i * arms + k`. A stream is one side of one pair: the player's at
the pair's position, and the arm's `pairs` later. So a side is given as its `base`, 0 or `pairs`.
"""

from typing import Annotated, ClassVar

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


class Tables(Record):
    saved: ClassVar[
        tuple[str, ...]
    ] = ()  # each part's fields that the counts and means do not give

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
    budget_place: FixedInt  # in what is shown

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
