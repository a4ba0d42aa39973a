"""The result of `evaluate`, and 95% intervals for its figures."""

import dataclasses
import math
from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike

from matching_gym import Problem
from matching_gym.core.state import Bools, Floats, Ints

_Z = NormalDist().inv_cdf(0.975)


@dataclasses.dataclass(frozen=True)
class Evaluation:
    """Arrays with a row for each episode.

    Attributes:
        stopping_times: The steps taken, which are samples or rounds; the step limit if truncated.
        matchings: The last recommendation: each player's arm, or -1.
        correct: Whether the episode stopped on a stable matching that meets the goal.
        truncated: Whether it reached the step limit without stopping.
        counts: The samples of each (player, arm) pair, summed over the episodes.
        samples: The rewards drawn, or pairs of them two-sided.
        instability: The most that a pair would gain, on every learning side, by leaving the last
            recommendation; 0 if that is stable. On a budget, this is the result.
    """

    stopping_times: Ints
    matchings: Ints
    correct: Bools
    truncated: Bools
    counts: Ints
    samples: Ints = dataclasses.field(default_factory=lambda: np.zeros(0, np.int64))
    instability: Floats = dataclasses.field(default_factory=lambda: np.zeros(0))

    def __setstate__(self, state: dict[str, np.ndarray]) -> None:
        # Early pickles have no samples, as every step was one, and did not measure instability.
        steps = state["stopping_times"]
        unknown = np.full(len(steps), np.nan)
        vars(self).update({"samples": steps.copy(), "instability": unknown} | state)

    @property
    def wrong(self) -> Bools:
        """Whether the episode stopped on an incorrect matching: the event that delta bounds."""
        return ~self.correct & ~self.truncated


def blank_evaluation(problem: Problem, episodes: int) -> Evaluation:
    return Evaluation(
        np.zeros(episodes, np.int64),
        np.zeros((episodes, problem.players), np.int64),
        np.zeros(episodes, np.bool_),
        np.zeros(episodes, np.bool_),
        np.zeros(problem.shape, np.int64),
        np.zeros(episodes, np.int64),
        np.zeros(episodes),
    )


def by_episode(result: Evaluation) -> dict[str, np.ndarray]:
    """The arrays that have a row for each episode, in the order in which `play` takes them."""
    return {name: rows for name, rows in vars(result).items() if name != "counts"}


def joined(parts: list[Evaluation]) -> Evaluation:
    rows = {n: np.concatenate([getattr(part, n) for part in parts]) for n in by_episode(parts[0])}
    return Evaluation(counts=np.sum([part.counts for part in parts], axis=0), **rows)


def mean_interval(values: ArrayLike) -> tuple[float, float]:
    """The mean and the half-width of its normal interval, which is NaN for a single value."""
    array = np.asarray(values, np.float64)
    spread = array.std(ddof=1) if len(array) > 1 else math.nan
    return float(array.mean()), float(_Z * spread / math.sqrt(len(array)))


def binomial_interval(happened: Bools) -> list[float]:
    """The exact (Clopper-Pearson) interval of the share that is true."""
    from scipy.stats import binomtest

    low, high = binomtest(int(happened.sum()), happened.size).proportion_ci(method="exact")
    return [float(low), float(high)]
