"""The result of `evaluate`, and 95% intervals for its figures."""

import copy
import dataclasses
import math
from statistics import NormalDist
from typing import cast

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
        matchings: The answer: each player's arm, or -1. It is the env's last recommendation,
            unless a budget ended and the policy has a `recommend` of its own.
        correct: Whether the episode stopped on a stable matching that meets the goal.
        truncated: Whether it reached the step limit without stopping.
        counts: The samples of each (player, arm) pair, summed over the episodes.
        samples: The rewards drawn, or pairs of them two-sided.
        instability: The most that a pair would gain, on every learning side, by leaving the
            answer; 0 if that is stable. On a budget, this is the result.
    """

    stopping_times: Ints
    matchings: Ints
    correct: Bools
    truncated: Bools
    counts: Ints
    samples: Ints = dataclasses.field(default_factory=lambda: np.zeros(0, np.int64))
    instability: Floats = dataclasses.field(default_factory=lambda: np.zeros(0))
    # Where a policy gives answers: the instability of the env's that each replaced, or NaN.
    _replaced = cast(Floats | None, None)

    def __setstate__(self, state: dict[str, np.ndarray]) -> None:
        # Early pickles have no samples, as every step was one, and did not measure instability.
        steps = state["stopping_times"]
        early = {"samples": steps.copy(), "instability": np.full(len(steps), np.nan)}
        vars(self).update(early | state)

    @property
    def own_answer(self) -> Bools:
        """Whether the answer is the policy's, and not the env's."""
        return np.zeros_like(self.correct) if self._replaced is None else ~np.isnan(self._replaced)

    @property
    def env_instability(self) -> Floats:
        """That of the env's recommendation, whoever answered. It judges the sampling alone."""
        replaced = self.instability if self._replaced is None else self._replaced
        return np.where(self.own_answer, replaced, self.instability)

    @property
    def wrong(self) -> Bools:
        """Whether the episode stopped on an incorrect matching: the event that delta bounds."""
        return ~self.correct & ~self.truncated


def blank_evaluation(problem: Problem, episodes: int, has_answers: bool) -> Evaluation:
    result = Evaluation(
        np.zeros(episodes, np.int64),
        np.zeros((episodes, problem.players), np.int64),
        np.zeros(episodes, np.bool_),
        np.zeros(episodes, np.bool_),
        np.zeros(problem.shape, np.int64),
        np.zeros(episodes, np.int64),
        np.zeros(episodes),
    )
    if has_answers:
        vars(result)["_replaced"] = np.full(episodes, np.nan)
    return result


def joined(parts: list[Evaluation]) -> Evaluation:
    each = {name: [getattr(part, name) for part in parts] for name in vars(parts[0])}
    counts, whole = np.sum(each.pop("counts"), axis=0), copy.copy(parts[0])
    vars(whole).update({name: np.concatenate(own) for name, own in each.items()}, counts=counts)
    return whole


def mean_interval(values: ArrayLike) -> tuple[float, float]:
    """The mean and the half-width of its normal interval, which is NaN if it has none."""
    array = np.asarray(values, np.float64)
    spread = array.std(ddof=1) if len(array) > 1 and np.isfinite(array).all() else math.nan
    return float(array.mean()), float(_Z * spread / math.sqrt(len(array)))


def percentile(values: Floats | Ints, percent: float) -> Floats:
    """Along the last axis. NumPy's is NaN where it would be infinite."""
    with np.errstate(invalid="ignore"):
        return np.nan_to_num(np.percentile(values, percent, axis=-1), nan=np.inf, posinf=np.inf)


def binomial_interval(happened: Bools) -> list[float]:
    """The exact (Clopper-Pearson) interval of the share that is true."""
    from scipy.stats import binomtest

    low, high = binomtest(int(happened.sum()), happened.size).proportion_ci(method="exact")
    return [float(low), float(high)]
