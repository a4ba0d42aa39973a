"""What the parts of a state give one another.

An episode's class combines a reward family with a stopping rule, and with parts for seats and a
goal where those are set. A method that does not raise is a default.
Code that only calls the parts takes a `State`.
"""

from .._compiler import hot
from .state import Floats, Tables


class Rewards(Tables):
    """A family draws rewards, and may keep more of them than their mean."""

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
        """Write what the family adds to the observation, at the end of `out`."""

    @hot
    def follow_spread(self, pair: int, shown: Floats) -> bool:
        """Take that in again for one pair. True if it differs."""
        return False


class Evidence(Tables):
    """A family also compares two streams."""

    has_spread = False  # whether an index depends on more than means and counts

    def slopes(self, leader: int, n_a: float, stream: int, n_b: float) -> tuple[float, float]:
        """The derivatives of two streams' index in their counts."""
        raise NotImplementedError

    def sure_index(self, index: float, base: int, leader: int, pair: int) -> float:
        """A comparison's index less all that rounding can have added to it."""
        raise NotImplementedError

    def evidence(self, index: float, base: int, leader: int, pair: int) -> float:
        """The least log of two sampled streams' martingales, if their comparison is reversed."""
        raise NotImplementedError


class Recommending(Tables):
    """A stopping rule keeps the recommendation."""

    remembers = False  # whether that depends on more than the counts and means
    has_goal = False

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
    def meets_goal(self, truth: Floats) -> bool:
        """Whether a recommendation that is truly stable is also the one that was asked for."""
        return True

    @hot
    def show(self, out: Floats) -> None:
        """Write what the rule adds to the observation."""

    @hot
    def resume(self, shown: Floats) -> None:
        """Take that in again. A shown matching is already in place."""


class Clearing(Tables):
    """A stopping rule also clears challenges, and decides the stop."""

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


class State(Recommending, Clearing, Rewards, Evidence):
    """One episode, with all its parts."""
