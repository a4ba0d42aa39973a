"""What all families share."""

import math
from typing import Any, ClassVar

from ..jit import hot
from ..state import State, StreamFloats

# Up to this count, a mean is its sum over its count.
PLAIN_COUNT = 2.0**20


class Family(State):
    names: ClassVar[tuple[str, ...]]
    penalties: StreamFloats  # NaN marks one as out of date

    @classmethod
    def family_constants(cls, problem: Any) -> dict[str, Any]:
        """The values of the family's fixed fields."""
        raise NotImplementedError

    def mixture_penalty(self, n: float, mean: float) -> float:
        """A stream's maximised log-likelihood minus its log marginal likelihood, rounded up."""
        raise NotImplementedError

    @hot
    def is_plain(self, total: float, count: float) -> bool:
        return count <= PLAIN_COUNT

    @hot
    def forget(self, stream: int) -> None:
        self.penalties[stream] = math.nan

    @hot
    def penalty(self, base: int, pair: int) -> float:
        stream = base + pair
        if math.isnan(self.penalties[stream]):
            self.penalties[stream] = self.mixture_penalty(self.counts[pair], self.scores[stream])
        return self.penalties[stream]
