"""What all families share."""

import math
from typing import Any, ClassVar

from ..._compiler import hot
from ..interfaces import Evidence, Rewards
from .fresh import FreshEvidence

# Up to this count, a mean is its sum over its count.
PLAIN_COUNT = 2.0**20


class Family(Rewards, Evidence, FreshEvidence):
    names: ClassVar[tuple[str, ...]]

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
    def begin_fresh(self, stream: int) -> None:
        self.base_scores[stream], self.fresh_sums[stream] = self.scores[stream], 0.0
        self.prior_terms[stream] = self.fresh_terms[stream] = math.nan

    @hot
    def add_fresh(self, stream: int, reward: float) -> None:
        self.fresh_sums[stream] += reward - self.fresh_pivot(self.base_scores[stream])
        self.fresh_terms[stream] = math.nan
