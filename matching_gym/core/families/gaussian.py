"""Gaussian rewards with a known sigma."""

from typing import Any

import numpy as np

from ..jit import hot, inner
from ..logarithms import log_count
from ..randomness import normal
from ..records import FixedFloat
from .family import PLAIN_COUNT, Family

# Beyond so many sigmas, a sum swallows too much of the noise.
_PLAIN_SUM = 2.0**33


class Gaussian(Family):
    names = ("gaussian",)
    half_precision: FixedFloat

    @classmethod
    def family_constants(cls, problem: Any) -> dict[str, Any]:
        return {"half_precision": 0.5 / problem.sigma**2}

    @hot
    def draw(self, bits: int, mean: float) -> float:
        return mean + self.sigma * normal(bits)

    @hot
    def is_plain(self, total: float, count: float) -> bool:
        return (abs(total) <= _PLAIN_SUM * self.sigma) & (count <= PLAIN_COUNT)

    @hot
    def slopes(self, leader: int, n_a: float, stream: int, n_b: float) -> tuple[float, float]:
        gap = self.scores[leader] - self.scores[stream] + self.epsilon
        unit = gap * (1.0 / (n_a + n_b))  # the division need not wait for the means
        scale = unit * unit * self.half_precision
        return scale * (n_b * n_b), scale * (n_a * n_a)

    @hot
    def mean_error(self, mean: float, n: float) -> float:
        """How far rounding can have moved a mean: in its sum, and then by half its last place."""
        binade = np.int64(np.float64(mean).view(np.int64) & 0x7FF0000000000000).view(np.float64)
        summed = min(n * (abs(mean) + self.sigma), 4.0 * _PLAIN_SUM * self.sigma)
        return 2.0**-53 * (summed + binade)  # type: ignore[return-value]

    @inner
    def share_kept(self, a: float, n_a: float, b: float, n_b: float) -> float:
        error = self.mean_error(a, n_a) + self.mean_error(b, n_b) + 2.0**-52 * self.epsilon
        kept = 1.0 - 2.0**-48 - error / abs(a - b + self.epsilon)
        return kept * kept if kept > 0.0 else 0.0

    @hot
    def sure_index(self, index: float, base: int, leader: int, pair: int) -> float:
        a, b = self.scores[base + leader], self.scores[base + pair]
        n_a, n_b = self.counts[leader], self.counts[pair]
        # Nearly always, a crude bound shows that the gap is right to 2^-36.
        size = (n_a + n_b + 2.0) * (abs(a) + abs(b) + self.sigma + self.epsilon)
        if size * 2.0**-17 < abs(a - b + self.epsilon):
            return index * (1.0 - 2.0**-34)
        return index * self.share_kept(a, n_a, b, n_b)

    @hot
    def evidence(self, index: float, base: int, leader: int, pair: int) -> float:
        n_a, n_b = self.counts[leader], self.counts[pair]
        # The index with each count n replaced by n^2 / (n + 1).
        product = n_a * n_b
        index = self.sure_index(index, base, leader, pair)
        index *= product * (n_a + n_b) / (product * (n_a + n_b) + n_a * n_a + n_b * n_b)
        return index - 0.5 * log_count(1.0 + n_a) - 0.5 * log_count(1.0 + n_b)
