"""What the schedules of the fresh test share: explore until a trigger, adopt, and drop.

Nothing here enters the proof. The constants were tuned on generated markets.
"""

from ..._compiler import Int, hot, inner
from ..challenges import comparison
from ..state import ArmInts, PlayerFloats, PlayerInts
from .cheapest import find_weakest, finds_cheaper
from .fresh import DROPPED, READY, FreshTest

# Another matching must cost under this share of the recommendation, or of a tested one's rest.
_CHEAPER, _MUCH_CHEAPER = 0.9, 0.4
# About the evidence that a fresh test loses to its prior.
_PRIOR_COST = 2.0


class Schedule(FreshTest):
    candidate_holder_of: ArmInts
    blocker: Int  # the pair that last kept the candidate from resuming

    # Working space of `finds_cheaper`.
    cheapest_arm_of: PlayerInts
    next_arm: PlayerInts
    visits: PlayerInts
    hardest: PlayerFloats
    tie_turns: ArmInts

    @hot
    def advance(self) -> None:
        """What follows once the pairs are judged, and a contradicted recommendation is dropped."""
        if not self.is_testing():
            self.explore()
        if not self.is_certified():
            self.reconsider_when_due()

    @inner
    def explore(self) -> None:
        if self.phase == DROPPED and self.has_recovered():
            self.resume_candidate()
        elif self.is_ripe():
            self.reconsider()
            if self.none_is_waiting():
                self.adopt()

    @hot
    def is_ripe(self) -> bool:
        """Whether every challenge has reached its trigger."""
        return self.none_is_waiting()

    @inner
    def has_recovered(self) -> bool:
        """Whether the means no longer contradict the dropped candidate."""
        find_weakest(self, self.candidate, self.candidate_holder_of)
        pair = self.blocker
        for _ in range(self.pairs):
            i = self.player_of[pair]
            holder = self.candidate_holder_of[pair - i * self.arms]
            if not self.settled[pair] and self.is_blocking(pair, self.candidate[i], holder):
                self.blocker = pair
                return False
            pair = pair + 1 if pair + 1 < self.pairs else 0
        return True

    @hot
    def look_for_cheaper(self) -> None:
        if finds_cheaper(self, _MUCH_CHEAPER if self.is_testing() else _CHEAPER, self.is_testing()):
            self.switch_to_trial()

    @hot
    def shortfall(self, pair: int) -> float:
        return (1.0 - self.clearances[pair]) * ((_PRIOR_COST - self.log_delta) / (1.0 - READY))

    # The trigger.

    def towards_trigger(self, pair: int, index: float) -> float:
        """The readiness of a pair with this index."""
        raise NotImplementedError

    @hot
    def credited(self, index: float, base: int, upper: int, lower: int) -> float:
        """The part of a comparison's index that counts towards the trigger."""
        return index

    @hot
    def trust(self, pair: int) -> float:
        """A few lucky samples make poor priors, so their index counts for less."""
        return self.counts[pair] / (self.counts[pair] + self.patience) if self.patience else 1.0

    @hot
    def readiness(self, pair: int) -> float:
        of_player, of_arm = self.leaders(pair)
        index = self.credited(self.side_index[pair], 0, of_player, pair)
        if self.two_sided:
            index += self.credited(self.side_index[self.pairs + pair], self.pairs, of_arm, pair)
        return self.towards_trigger(pair, index * self.trust(pair))

    @hot
    def duty_readiness(self, base: int, upper: int, lower: int, pair: int) -> float:
        index = comparison(self, base, self.counts, upper, lower)[0]
        index = self.credited(index, base, upper, lower)
        return self.towards_trigger(pair, index * self.trust(pair))
