"""The result of `evaluate`, and intervals for its figures."""

import dataclasses
import math
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from matching_gym import Problem
from matching_gym.core.state import Bools, Floats, Ints

# The result of `evaluate`.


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

    def __setstate__(self, state: dict[str, Any]) -> None:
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


def joined(parts: list[Evaluation]) -> Evaluation:
    columns = {name: [vars(part)[name] for part in parts] for name in vars(parts[0])}
    counts = np.sum(columns.pop("counts"), axis=0)
    return Evaluation(
        counts=counts, **{name: np.concatenate(rows) for name, rows in columns.items()}
    )


# Intervals. All are at 95%.


_Z = NormalDist().inv_cdf(0.975)


def mean_interval(values: ArrayLike) -> tuple[float, float]:
    """The mean and the half-width of its normal interval, which is NaN for a single value."""
    array = np.asarray(values, np.float64)
    spread = array.std(ddof=1) if len(array) > 1 else math.nan
    return float(array.mean()), float(_Z * spread / math.sqrt(len(array)))


def binomial_interval(events: int, trials: int) -> tuple[float, float]:
    """The exact (Clopper-Pearson) interval."""
    from scipy.stats import binomtest

    low, high = binomtest(events, trials).proportion_ci(method="exact")
    return float(low), float(high)
