"""What all families share."""

import math
from typing import Any, ClassVar

from ..jit import hot
from ..state import Floats, State

# Up to this count, a mean is its sum over its count.
PLAIN_COUNT = 2.0**20


class Family(State):
    names: ClassVar[tuple[str, ...]]
    saved_spread: ClassVar[tuple[str, ...]] = ()  # the fields that the counts and means do not give

    @classmethod
    def shown_spread(cls, problem: Any) -> dict[str, tuple[int, float, float]]:
        """What `show_spread` writes, in order, with each key's length and bounds."""
        return {}

    @classmethod
    def family_constants(cls, problem: Any) -> dict[str, Any]:
        """The values of the family's fixed fields."""
        raise NotImplementedError

    @hot
    def is_plain(self, total: float, count: float) -> bool:
        return count <= PLAIN_COUNT

    @hot
    def forget(self, stream: int) -> None:
        pass

    @hot
    def note_spread(self, stream: int, count: float, reward: float) -> None:
        pass

    @hot
    def show_spread(self, out: Floats) -> None:
        pass

    @hot
    def follow_spread(self, pair: int, shown: Floats) -> bool:
        return False

    @hot
    def begin_fresh(self: Any, stream: int) -> None:
        self.base_scores[stream], self.fresh_sums[stream] = self.scores[stream], 0.0
        self.prior_terms[stream] = self.fresh_terms[stream] = math.nan

    @hot
    def add_fresh(self: Any, stream: int, reward: float) -> None:
        self.fresh_sums[stream] += reward - self.fresh_pivot(self.base_scores[stream])
        self.fresh_terms[stream] = math.nan
