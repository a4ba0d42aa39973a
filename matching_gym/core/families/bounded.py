"""Rewards of any law within known bounds, such as ratings."""

from typing import Any, ClassVar

from ..._compiler import FixedFloat, hot, inner
from ..numbers.randomness import beta
from ..state import Floats, StreamFloats
from .betting import NO_CENTRE, Stream, best_bet, least_wealth
from .family import Family
from .fresh import FreshStreams

_GUESSED_NOISE = 0.15  # a standard deviation, as a share of the range


@hot
def moments(n: float, total: float, squares: float) -> tuple[float, float]:
    """The mean and the variance of n numbers, or 0 if there are none."""
    mean = total / max(n, 1.0)
    return mean, squares / max(n, 1.0) - mean * mean


class Bounded(Family):
    names = ("bounded",)
    has_spread = True
    saved: ClassVar[tuple[str, ...]] = ("variances", "base_variances", "fresh_squares")
    prior_variance = 0.25  # see `likely_variance`

    low: FixedFloat
    high: FixedFloat
    unit: FixedFloat  # one over the range
    rounding: FixedFloat  # of a mean in units of the range, for each sample
    variances: StreamFloats
    base_variances: FreshStreams
    fresh_squares: FreshStreams

    @classmethod
    def family_constants(cls, problem: Any) -> dict[str, Any]:
        low, high = problem.bounds
        rounding = 2.0**-51 * (1 + max(abs(low), abs(high)) / (high - low))
        return {
            "low": low,
            "high": high,
            "unit": 1 / (high - low),
            "rounding": rounding,
            "patience": 2,
        }

    @classmethod
    def shown_spread(cls, problem: Any) -> dict[str, tuple[int, float, float]]:
        about = problem.pairs, 0, (problem.bounds[1] - problem.bounds[0]) ** 2
        return dict.fromkeys(("player_variances", "arm_variances")[: 1 + problem.two_sided], about)

    @inner
    def draw(self, bits: int, mean: float) -> float:
        """From the beta law with this mean and sigma, or the two-point one if none is so wide."""
        share = beta((mean - self.low) * self.unit, (self.sigma * self.unit) ** 2, bits)
        return min(self.low + share * (self.high - self.low), self.high)

    @hot
    def noise(self, base: int, level: float) -> float:
        """Pooled over the side's pairs, and one guess."""
        squares, repeats = (_GUESSED_NOISE / self.unit) ** 2, 1.0
        for pair in range(self.pairs):
            if self.counts[pair] > 1.0:
                squares += self.variances[base + pair] * self.counts[pair]
                repeats += self.counts[pair] - 1.0
        return squares / repeats

    @hot
    def note_spread(self, stream: int, count: float, reward: float) -> None:
        self.note_variance(stream, count, reward)

    @hot
    def note_variance(self, stream: int, count: float, reward: float) -> None:
        if count == 1.0:
            self.variances[stream] = 0.0
        else:
            square = (reward - self.scores[stream]) ** 2 / count
            self.variances[stream] = (self.variances[stream] + square) * ((count - 1.0) / count)

    @inner
    def show_table(self, table: Floats, from_end: int, out: Floats) -> None:
        streams = (1 + self.two_sided) * self.pairs
        for stream in range(streams):
            is_sampled = self.counts[stream % self.pairs] > 0.0
            out[len(out) - from_end * streams + stream] = table[stream] if is_sampled else 0.0

    @hot
    def follow_table(self, table: Floats, from_end: int, pair: int, shown: Floats) -> bool:
        streams, differs = (1 + self.two_sided) * self.pairs, False
        for stream in range(pair, streams, self.pairs):
            value = shown[len(shown) - from_end * streams + stream]
            differs |= table[stream] != value
            table[stream] = value
        return differs

    @hot
    def show_spread(self, out: Floats) -> None:
        self.show_table(self.variances, 1, out)

    @hot
    def follow_spread(self, pair: int, shown: Floats) -> bool:
        return self.follow_table(self.variances, 1, pair, shown)

    @hot
    def likely_variance(self, variance: float, count: float) -> float:
        """In units of the range, and raised while there are few samples."""
        return variance * self.unit * self.unit + self.prior_variance / (1.0 + count)

    @hot
    def slopes(self, leader: int, n_a: float, stream: int, n_b: float) -> tuple[float, float]:
        """Of a Gaussian index with each stream's own variance, which only guides sampling."""
        gap = (self.scores[leader] - self.scores[stream] + self.epsilon) * self.unit
        base, caution = self.pairs * (stream >= self.pairs), 0.05 * abs(gap)
        v_a = (
            self.likely_variance(self.variances[leader], self.counts[leader - base]) + caution
        ) / n_a
        v_b = (
            self.likely_variance(self.variances[stream], self.counts[stream - base]) + caution
        ) / n_b
        scale = 0.5 * (gap / (v_a + v_b)) ** 2
        return scale * v_a / n_a, scale * v_b / n_b

    @hot
    def rescaled(self, n: float, lead: float, variance: float, centre: int) -> Stream:
        """A stream whose mean is `lead` from a bound, less all that rounding can have added."""
        error = self.rounding * (n + 4.0)
        return (
            n,
            lead * self.unit - error,
            max(variance, 0.0) * self.unit * self.unit + 4.0 * error,
            centre,
        )

    @hot
    def evidence(self, index: float, base: int, leader: int, pair: int) -> float:
        a, b = base + leader, base + pair
        upper = self.rescaled(
            self.counts[leader], self.scores[a] - self.low, self.variances[a], NO_CENTRE
        )
        lower = self.rescaled(
            self.counts[pair], self.high - self.scores[b], self.variances[b], NO_CENTRE
        )
        # The rules skip a challenge whose index is too small to clear it.
        return min(least_wealth(upper, lower, self.epsilon * self.unit), index)

    @hot
    def fresh_pivot(self, mean: float) -> float:
        return mean

    @hot
    def begin_fresh(self, stream: int) -> None:
        self.note_base(stream)

    @hot
    def note_base(self, stream: int) -> None:
        self.base_scores[stream] = self.scores[stream]
        self.base_variances[stream] = self.variances[stream]
        self.fresh_sums[stream] = self.fresh_squares[stream] = 0.0

    @hot
    def add_fresh(self, stream: int, reward: float) -> None:
        deviation = reward - self.base_scores[stream]
        self.fresh_sums[stream] += deviation
        self.fresh_squares[stream] += deviation * deviation

    @hot
    def fresh_stream(self, base: int, pair: int, sign: float, margin: float) -> Stream:
        """Its bets centre on the best one against a mean that is `margin` worse than before."""
        stream, n = base + pair, self.fresh_counts[pair]
        lead = sign * (self.base_scores[stream] - (self.low if sign > 0.0 else self.high))
        shift, fresh_variance = moments(n, self.fresh_sums[stream], self.fresh_squares[stream])
        mean = max(lead * self.unit, 1e-3)
        variance = self.likely_variance(self.base_variances[stream], self.base_counts[pair])
        centre = best_bet(mean, variance, max(mean - margin, 0.5 * mean))
        return self.rescaled(n, lead + sign * shift, fresh_variance, centre - 1)

    @hot
    def margins(self, base: int, leader: int, pair: int) -> tuple[float, float]:
        """The parts of their gap at the adoption that a leader and a challenger each bet on."""
        gap = (
            self.base_scores[base + leader] - self.base_scores[base + pair] + self.epsilon
        ) * self.unit
        before_a, before_b = self.base_counts[leader], self.base_counts[pair]
        split, gap = 0.25 + 0.5 * before_b / (before_a + before_b), 0.7 * max(gap, 1e-9)
        return split * gap, (1.0 - split) * gap

    @inner
    def fresh_evidence(self, base: int, leader: int, pair: int) -> float:
        of_leader, of_pair = self.margins(base, leader, pair)
        upper = self.fresh_stream(base, leader, 1.0, of_leader)
        lower = self.fresh_stream(base, pair, -1.0, of_pair)
        return least_wealth(upper, lower, self.epsilon * self.unit)
