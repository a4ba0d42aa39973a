"""`mixture`: stop once the all-sample test clears every challenge."""

import math

from ..._compiler import hot
from .all_sample import AllSampleTest
from .holding import Holding
from .rule import EVERY_SETTING


class Mixture(AllSampleTest):
    caveats = {"mixture": ""}
    covers = {"mixture": EVERY_SETTING}

    @classmethod
    def for_goals(cls) -> type[Holding] | None:
        return HeldMixture if cls is Mixture else None  # a subclass's code would be left out

    @hot
    def clearance(self, pair: int) -> float:
        if math.isnan(self.clearances[pair]):
            self.clearances[pair] = self.all_sample_clearance(pair)
        return self.clearances[pair]

    @hot
    def standing(self, pair: int) -> float:
        share = self.clearance(pair)
        return share * self.least_threshold if share < 1.0 else math.inf


class HeldMixture(Holding):
    """The same test, of a recommendation that stays long enough for a goal to plan around it."""

    @hot
    def is_certain(self) -> bool:
        if not self.judge_changes():
            self.drop()
        if self.none_is_waiting():
            return True
        self.reconsider_when_due()
        return False
