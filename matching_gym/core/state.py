"""What one episode knows, and the interface of the parts that vary.

An episode's class combines a reward family with a stopping rule. Pair (i, k) has the flat position
`i * arms + k`. A stream is one side of one pair: the player's at the pair's position, and the arm's
`pairs` later. So a side is given as its `base`, 0 or `pairs`. True means are never in here.
"""

from typing import Annotated

from .records import Bools, FixedFloat, FixedInt, Floats, Int, Ints, Record

__all__ = ["Bools", "Floats", "Ints"]

PairInts = Annotated[Ints, "int64", "pairs"]
PairFloats = Annotated[Floats, "float64", "pairs"]
StreamFloats = Annotated[Floats, "float64", "streams"]
PlayerInts = Annotated[Ints, "int64", "players"]
PlayerFloats = Annotated[Floats, "float64", "players"]
ArmInts = Annotated[Ints, "int64", "arms"]
ArmFloats = Annotated[Floats, "float64", "arms"]

# Bits of `State.sides`: the comparisons that speak against a pair.
PLAYER, ARM, BOTH = 1, 2, 3


class State(Record):
    players: FixedInt
    arms: FixedInt
    pairs: FixedInt
    two_sided: FixedInt
    sigma: FixedFloat
    epsilon: FixedFloat
    every_arm_challenges: FixedInt  # one-sided `paper-table`
    budget: FixedInt  # when positive, this many samples end the episode in place of the rule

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
    holder_of: ArmInts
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
    player_scratch: PlayerFloats

    # A family gives these.

    patience: FixedFloat  # the count from which an index is half believed, when adopting

    def draw(self, bits: int, mean: float) -> float:
        """The reward that belongs to 64 random bits."""
        raise NotImplementedError

    def is_plain(self, total: float, count: float) -> bool:
        """Whether a stream's sum over its count is precise enough to be its mean."""
        raise NotImplementedError

    def slopes(self, leader: int, n_a: float, stream: int, n_b: float) -> tuple[float, float]:
        """The derivatives of two streams' index in their counts."""
        raise NotImplementedError

    def sure_index(self, index: float, base: int, leader: int, pair: int) -> float:
        """A comparison's index less all that rounding can have added to it."""
        raise NotImplementedError

    def evidence(self, index: float, base: int, leader: int, pair: int) -> float:
        """The least log of two sampled streams' martingales, if their comparison is reversed."""
        raise NotImplementedError

    def forget(self, stream: int) -> None:
        """Drop what was cached for a stream."""
        raise NotImplementedError

    def fresh_pivot(self, mean: float) -> float:
        """What a stream's fresh rewards are measured from, given its mean at adoption."""
        raise NotImplementedError

    def fresh_evidence(self, base: int, leader: int, pair: int) -> float:
        """`evidence` on the samples since adoption, under priors from those before it."""
        raise NotImplementedError

    # A stopping rule gives these.

    remembers = False  # whether its recommendation depends on more than the counts and means
    clearances_drift = False  # whether a clearance can change while its challenge does not

    def restart(self) -> None:
        """Begin anew, once the state is rebuilt."""
        raise NotImplementedError

    def revise(self, i: int, k: int) -> None:
        """Keep the recommendation up to date with new scores of (i, k)."""
        raise NotImplementedError

    def note_rewards(self, pair: int, player_reward: float, arm_reward: float) -> None:
        """See the rewards of a trial that was asked for just now."""
        raise NotImplementedError

    def heard_sides(self, pair: int) -> int:
        """The sides whose leaders' samples move the pair's clearance."""
        raise NotImplementedError

    def outdate(self, pair: int) -> None:
        """Note that a challenge changed."""
        raise NotImplementedError

    def clearance(self, pair: int) -> float:
        """How far a challenge is on its way: it is cleared from 1. Other pairs have inf."""
        raise NotImplementedError

    def standing(self, pair: int) -> float:
        """A challenge's clearance in units of evidence, by which agents order their work."""
        raise NotImplementedError

    def show(self, out: Floats) -> None:
        """Write what the rule adds to the observation."""
        raise NotImplementedError

    def resume(self, shown: Floats) -> None:
        """Take that in again. A shown matching is already in place."""
        raise NotImplementedError

    def is_certain(self) -> bool:
        """Whether the rule holds. It is asked once after each step."""
        raise NotImplementedError
