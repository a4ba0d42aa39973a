"""The suite's one score and the figures beside it.

Those for methods of several training runs follow Agarwal and others, "Deep reinforcement learning
at the edge of the statistical precipice" (2021), with lower scores as the better ones.
"""

import dataclasses
import math
from typing import Any

import numpy as np
import scipy  # which loads its slow parts on first use

from matching_gym.core.state import Floats

from ..evaluating.outcome import binomial_interval, mean_interval, percentile
from .results import Results

# A truncated or wrong episode costs this many step limits: more than any that succeeds.
FAILURE_COST = 2
BEATEN = "att", "bayes"  # the agents that each other one has a chance of beating
_RESAMPLES = 2000
# A task's few episodes may all leave no instability, which must not make the whole score 0.
LEAST_RATIO = 0.01


@dataclasses.dataclass(frozen=True)
class Scores:
    """`agents` has a row for each agent or method, best first, and `tasks` one on each task."""

    agents: list[dict[str, Any]]
    tasks: list[dict[str, Any]]

    @property
    def on_budget(self) -> bool:
        """The cost is then instability, and an error is a matching that is not stable."""
        return "mean_instability" in self.tasks[0]


# A `ratios` is of mean cost over mean floor, with the shape (..., runs, tasks).


def _geometric_mean(by_task: Floats) -> Floats:
    return np.exp(np.log(np.maximum(by_task, LEAST_RATIO)).mean(axis=-1))


def _task_ratios(costs: Floats, floors: Floats) -> Floats:
    return costs.mean(axis=-1) / floors.mean(axis=-1)


def score(costs: Floats, floors: Floats) -> Floats:
    """The geometric mean over tasks of mean cost over mean floor, from (..., tasks, episodes)."""
    return _geometric_mean(_task_ratios(costs, floors))


def _pooled_score(ratios: Floats) -> Floats:
    return _geometric_mean(ratios.mean(axis=-2))


def interquartile_mean(ratios: Floats) -> Floats:
    """Of the middle half of all runs and tasks."""
    return scipy.stats.trim_mean(ratios.reshape(*ratios.shape[:-2], -1), 0.25, axis=-1)


def chance_of_beating(ratios: Floats, rival: Floats) -> Floats:
    """That a run of one scores below a run of the other, on a task at random. A tie is a half."""
    own, other = ratios[..., :, None, :], rival[..., None, :, :]
    return ((own < other) + 0.5 * (own == other)).mean(axis=(-3, -2, -1))


def profile(ratios: Floats, thresholds: Floats) -> Floats:
    """The share of runs and tasks that score at most each threshold."""
    return np.searchsorted(np.sort(ratios, axis=None), thresholds, side="right") / ratios.size


def _luck_of_training(ratios: Floats, rng: np.random.Generator) -> Floats:
    """For each resample, a factor on each task: how far these runs' mean may be from the method's.

    A run plays every task, so its luck is shared between them. A few runs resampled would give too
    narrow an interval, so the logs of the factors follow Student's t, with the runs' covariance.
    """
    runs, logs = len(ratios), np.log(np.maximum(ratios, LEAST_RATIO))
    deviations = np.nan_to_num(logs - logs.mean(axis=0), posinf=0.0, neginf=0.0)
    weights = rng.standard_normal((_RESAMPLES, runs))
    weights /= np.sqrt(runs * rng.chisquare(max(runs - 1, 1), (_RESAMPLES, 1)))
    return np.exp(weights @ deviations)[:, None]


@dataclasses.dataclass(frozen=True)
class _Ratios:
    found: Floats
    resampled: Floats

    @classmethod
    def of(cls, costs: Floats, floors: Floats, name: str) -> "_Ratios":
        """All agents get the same resamples of each task's episodes, so differences are paired."""
        rng, (tasks, episodes) = np.random.default_rng(0), floors.shape
        rows, resampled = np.arange(tasks)[:, None], []
        for _ in range(_RESAMPLES):
            picks = rng.integers(episodes, size=floors.shape)
            resampled.append(_task_ratios(costs[:, rows, picks], floors[rows, picks]))
        found = _task_ratios(costs, floors)
        luck = _luck_of_training(found, np.random.default_rng(list(name.encode())))
        return cls(found, np.array(resampled) * luck)


def _middle(values: Floats) -> list[float]:
    return np.percentile(values, [2.5, 97.5], method="nearest").tolist()


def _over_runs(values: Floats) -> tuple[float, float]:
    """The mean of (runs, episodes), and the half-width of an interval that covers both."""
    (mean, of_episodes), runs = mean_interval(values.mean(axis=0)), len(values)
    if runs == 1:
        return mean, of_episodes
    error = values.mean(axis=1).std(ddof=1) / math.sqrt(runs)
    return mean, math.hypot(of_episodes, scipy.stats.t.ppf(0.975, runs - 1) * error)


def _error_interval(wrong: Floats) -> list[float]:
    """Runs play the same episodes, so their errors are not pooled: it spans each run's interval."""
    lows, highs = zip(*map(binomial_interval, wrong), strict=True)
    return [min(lows), max(highs)]


class _Method:
    """One agent's or method's results. Each array is by run, task and episode."""

    def __init__(self, results: Results, name: str) -> None:
        self.name, self._track = name, results.track
        self._tasks = list(results.settings["tasks"])
        own = results.episodes[results.episodes["agent"] == name]
        order = np.lexsort((own["episode"], list(map(self._tasks.index, own["task"])), own["run"]))
        shape = -1, len(self._tasks), results.settings["episodes"]

        def column(key: str) -> Any:
            return own[key].to_numpy()[order].reshape(shape)

        self._floors, self._truncated = column("floor")[0], column("truncated")
        self._wrong = ~column("correct") & ~self._truncated
        self._measured = self._costs = column(self._track.measure)
        if self._track.measure == "samples":
            limits = [[task["step_limit"]] for task in results.settings["tasks"].values()]
            # Where a run was bounded, an episode may have been cut off sooner.
            self._measured = np.where(self._truncated, limits, self._measured)
            self._costs = np.where(column("correct"), self._costs, FAILURE_COST * np.array(limits))
        self.ratios = self._by_env = _Ratios.of(self._costs, self._floors, name)
        self._answer, self._env_costs = " and ".join(sorted(set(own["answer"]))), self._costs
        self.is_cut_short = name in results.settings["bounds"] and self._truncated.any()
        if self._answer != "env":
            self._env_costs = column("env_instability").astype(float)
            self._by_env = _Ratios.of(self._env_costs, self._floors, name)

    def row(self, rivals: dict[str, "_Method"]) -> dict[str, Any]:
        found, resampled, wrong = self.ratios.found, self.ratios.resampled, self._wrong
        others = {name: own.ratios for name, own in rivals.items() if own is not self}
        by_task = np.hstack(self._measured) / self._floors.mean(axis=1, keepdims=True)  # type: ignore[call-overload]
        row = {
            "agent": self.name,
            "score": float(_pooled_score(found)),
            "score_interval": _middle(_pooled_score(resampled)),
            "change_from_att": None,
            "change_interval": None,
            "episodes": wrong.size,
            "errors": int(wrong.sum()),
            "error_rate": float(wrong.mean()),
            "error_interval": _error_interval(wrong),
            "truncated": int(self._truncated.sum()),
            "truncation_rate": float(self._truncated.mean()),
            "percentile_90": float(_geometric_mean(percentile(by_task, 90))),
            "percentile_99": float(_geometric_mean(percentile(by_task, 99))),
            "run_scores": score(self._costs, self._floors).tolist(),
            "interquartile_mean": float(interquartile_mean(found)),
            "interquartile_interval": _middle(interquartile_mean(resampled)),
            "answer": self._answer,
            "env_answer_score": float(_pooled_score(self._by_env.found)),
            "env_answer_interval": _middle(_pooled_score(self._by_env.resampled)),
        }
        if att := others.get("att"):
            row["change_from_att"] = float(_pooled_score(found) / _pooled_score(att.found) - 1)
            changes = _pooled_score(resampled) / _pooled_score(att.resampled) - 1
            row["change_interval"] = _middle(changes)
        for name in BEATEN:
            other, key = others.get(name), f"chance_of_beating_{name}"
            row[key] = other and float(chance_of_beating(found, other.found))
            row[f"{key}_interval"] = other and _middle(
                chance_of_beating(resampled, other.resampled)
            )
        return row

    def task_row(self, t: int, att: "_Method | None") -> dict[str, Any]:
        mean, half_width = _over_runs(self._measured[:, t])
        is_paired = att and att is not self
        change = (
            _over_runs(self._costs[:, t] - att._costs[:, t]) if att and is_paired else [None] * 2
        )
        row = {
            "agent": self.name,
            "task": self._tasks[t],
            "episodes": self._wrong[:, t].size,
            "asymptotic_only": self._tasks[t] in self._track.asymptotic,
            "score": float(self.ratios.found[:, t].mean()),
            f"mean_{self._track.measure}": mean,
            "half_width": half_width,
            "percentile_99": float(percentile(self._measured[:, t].ravel(), 99)),
            "difference_from_att": change[0],
            "difference_half_width": change[1],
            "errors": int(self._wrong[:, t].sum()),
            "error_interval": _error_interval(self._wrong[:, t]),
            "truncated": int(self._truncated[:, t].sum()),
            "run_scores": self.ratios.found[:, t].tolist(),
        }
        if self._track.measure == "instability":
            row |= {
                "answer": self._answer,
                "mean_env_instability": self._env_costs[:, t].mean().item(),
            }
        return row


def score_results(results: Results) -> Scores:
    # A few episodes may all have floor 0, and an answer may be infinitely unstable.
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        methods = {name: _Method(results, name) for name in results.settings["agents"]}
        # A rival that a bound cut short would flatter everyone else.
        rivals = {name: own for name, own in methods.items() if not own.is_cut_short}
        rows = sorted((own.row(rivals) for own in methods.values()), key=lambda row: row["score"])
        tasks, att = range(len(results.settings["tasks"])), rivals.get("att")
        return Scores(rows, [methods[row["agent"]].task_row(t, att) for row in rows for t in tasks])
