"""Gaussian rewards with a known sigma."""

import math
from typing import Any

import numpy as np

from ..jit import hot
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

    @hot
    def sure_index(self, index: float, base: int, leader: int, pair: int) -> float:
        if not index > 0.0:
            return 0.0
        a, b = self.scores[base + leader], self.scores[base + pair]
        error = self.mean_error(a, self.counts[leader]) + self.mean_error(b, self.counts[pair])
        error += 2.0**-52 * self.epsilon
        kept = max(1.0 - 2.0**-48 - error / abs(a - b + self.epsilon), 0.0)
        return index * (kept * kept)

    @hot
    def mixture_penalty(self, n: float, mean: float) -> float:
        return 0.5 * math.log(1.0 + n)

    @hot
    def evidence(self, index: float, base: int, leader: int, pair: int) -> float:
        n_a, n_b = self.counts[leader], self.counts[pair]
        # The index with each count n replaced by n^2 / (n + 1).
        product = n_a * n_b
        index = self.sure_index(index, base, leader, pair)
        index *= product * (n_a + n_b) / (product * (n_a + n_b) + n_a * n_a + n_b * n_b)
        # The penalty depends on the count alone, so both sides share the player's.
        return index - self.penalty(0, leader) - self.penalty(0, pair)
