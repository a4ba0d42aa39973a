"""Gaussian rewards with a known sigma."""

import math

import numpy as np

from ..._compiler import FixedFloat, hot, inner
from ..logarithms import log_count
from ..randomness import normal
from ..state import Constants, Settings
from .family import PLAIN_COUNT, Family

# Beyond so many sigmas, a sum swallows too much of the noise.
_PLAIN_SUM = 2.0**33
# `sharper_evidence`'s narrow prior, in units of epsilon, and the weights of it and of the wide one.
_TOTAL, _TOTAL_SD, _TRANSFER_SD, _LEADERS_SPLIT = 1.25, 0.2, 0.19, 0.42
_LOG_NARROW, _LOG_WIDE = math.log(0.85), math.log(0.15)


@hot
def _half_place(x: float) -> float:
    binade = np.int64(np.float64(x).view(np.int64) & 0x7FF0000000000000).view(np.float64)
    return 2.0**-53 * binade  # type: ignore[return-value]


@hot
def _joint_evidence(
    gap: float, n_a: float, n_b: float, prior: tuple[float, float, float, float]
) -> float:
    """Of two streams whose bets are a total that they split, and a transfer between them.

    The prior is the proof's g_0, V_T, V_U and s, in units of sigma. `both` is its h, `skew` its q.
    """
    total, var_total, var_transfer, split = prior
    rest = 1.0 - split
    var_a = var_total * split * split + var_transfer
    var_b = var_total * rest * rest + var_transfer
    toll = 0.5 * math.log(1.0 + n_a * var_a + n_b * var_b + var_total * var_transfer * n_a * n_b)
    if n_a * n_b == 0.0:
        alone = (n_a > 0.0) * split * split / var_a + (n_b > 0.0) * rest * rest / var_b
        return -toll - 0.5 * total * total * alone
    over_a, over_b, pull = 1.0 / n_a, 1.0 / n_b, 1.0 / var_total
    both, skew = over_a + over_b, rest * over_a - split * over_b
    toll += 0.5 * total * total * pull
    lead = max(gap + both * total * pull, 0.0)
    spread = both + both * both * pull + skew * skew / var_transfer
    return (0.5 - 2.0**-46) * lead * lead / spread - (1.0 + 2.0**-46) * toll


class Gaussian(Family):
    names = ("gaussian",)
    half_precision: FixedFloat

    @classmethod
    def family_constants(cls, problem: Settings) -> Constants:
        return {"half_precision": 0.5 / problem.sigma**2, "patience": 0}

    @hot
    def draw(self, bits: int, mean: float) -> float:
        return mean + self.sigma * normal(bits)

    @hot
    def noise(self, base: int, level: float) -> float:
        return self.sigma * self.sigma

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
        summed = min(n * (abs(mean) + self.sigma), 4.0 * _PLAIN_SUM * self.sigma)
        return 2.0**-53 * summed + _half_place(mean)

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

    @hot
    def sharper_evidence(self, index: float, base: int, leader: int, pair: int) -> float:
        """With an epsilon, it bets mostly on the dearest gaps, which are near it."""
        wide, size = self.evidence(index, base, leader, pair), self.epsilon / self.sigma
        if self.epsilon == 0.0:
            return wide
        n_a, n_b, size = self.counts[leader], self.counts[pair], max(size, 1e-30)
        gap = math.sqrt(2.0 * self.sure_index(index, base, leader, pair) * (1.0 / n_a + 1.0 / n_b))
        prior = _TOTAL * size, (_TOTAL_SD * size) ** 2, (_TRANSFER_SD * size) ** 2, _LEADERS_SPLIT
        return max(wide + _LOG_WIDE, _joint_evidence(gap, n_a, n_b, prior) + _LOG_NARROW)

    @hot
    def fresh_pivot(self, mean: float) -> float:
        return mean  # so that the sums stay small however large the means are

    @hot
    def fresh_evidence(self, base: int, leader: int, pair: int) -> float:
        """`gap`, `doubt` and `split` are the proof's g, v and s."""
        a = self.base_scores[base + leader]
        b = self.base_scores[base + pair]
        unit = 1.0 / self.sigma
        before_a, before_b = self.base_counts[leader], self.base_counts[pair]
        gap, doubt = (a - b + self.epsilon) * unit, (before_a + before_b) / (before_a * before_b)
        split = 0.25 + 0.5 * before_b / (before_a + before_b)
        prior = 0.7 * max(gap, 0.0), 0.5 * doubt, 0.008 * doubt + 0.005 * gap * gap, split
        n_a, n_b = self.fresh_counts[leader], self.fresh_counts[pair]
        if n_a * n_b == 0.0:
            return _joint_evidence(0.0, n_a, n_b, prior)
        lead_a = self.fresh_sums[base + leader] * unit * (1.0 / n_a)
        lead_b = self.fresh_sums[base + pair] * unit * (1.0 / n_b)
        error = 2.0**-52 * (n_a + n_b + 8.0) * (abs(gap) + abs(lead_a) + abs(lead_b) + 8.0)
        error += (_half_place(a) + _half_place(b) + 2.0**-52 * self.epsilon) * unit
        return _joint_evidence(gap + lead_a - lead_b - error, n_a, n_b, prior)


SharpGaussian = Gaussian  # as older pickles of running episodes name it
