"""`mixture`: stop once the all-sample test clears every challenge."""

import math

from ..._compiler import hot
from .holding import LEAST_CLEARANCE, Holding
from .union import EVERY_SETTING, UnionTest


class Mixture(UnionTest):
    caveats = {"mixture": ""}
    covers = {"mixture": EVERY_SETTING}

    @classmethod
    def for_goals(cls) -> type[Holding] | None:
        return HeldMixture if cls is Mixture else None  # a subclass's code would be left out

    @hot
    def clearance(self, pair: int) -> float:
        if math.isnan(self.clearances[pair]):
            self.clearances[pair] = self.mixture_clearance(pair)
        return self.clearances[pair]

    @hot
    def standing(self, pair: int) -> float:
        share = self.clearance(pair)
        return share * self.least_threshold if share < 1.0 else math.inf


class HeldMixture(Holding):
    """The same test, of a recommendation that stays long enough for a goal to plan around it."""

    @hot
    def challenge_clearance(self, pair: int) -> float:
        return min(max(self.mixture_clearance(pair), LEAST_CLEARANCE), 1.0)

    @hot
    def is_certain(self) -> bool:
        if not self.judge_changes():
            self.rematch_and_plan()
            self.judge_all()
        if self.none_is_waiting():
            return True
        self.reconsider_when_due()
        return False
