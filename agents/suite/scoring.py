"""The suite's one score and the figures beside it, as numbers and as text."""

import dataclasses
import math
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from matching_gym.core.state import Floats
from matching_gym.suite import Track

from ..evaluating.comparison import ASYMPTOTIC_NOTE
from ..evaluating.outcome import binomial_interval, mean_interval
from ..loading import label
from .results import Results

Table = list[dict[str, str]]

_RESAMPLES = 2000
# A truncated or wrong episode costs this many step limits: more than any that succeeds.
FAILURE_COST = 2
# A task's few episodes may all leave no instability, which must not make the whole score 0.
_LEAST_RATIO = 0.01
INSTABILITY_DIGITS = 3

_REFERENCE_NOTE = "a frozen reference, which is no bound, stands in for the floor"
SAME_STOP_NOTE = (
    "ATT runs under the same stopping rule here. Before you claim a gain, try it under each "
    "of mixture, verify and verify2, since any can be its cheapest."
)
BUDGET_NOTE = (
    "Instability is the most that any pair would gain by leaving the matching. A budget has no δ "
    "guarantee, and the unstable are the episodes in which some pair would gain more than ε. "
    "Before you claim a gain, try the written agents at several values of ε, with compare --budget."
)
BUDGET_SCORE = "mean instability over that which uniform sampling leaves"


@dataclasses.dataclass(frozen=True)
class Scores:
    """`agents` has a row for each agent, best first, and `tasks` one for each agent and task."""

    agents: list[dict[str, Any]]
    tasks: list[dict[str, Any]]

    @property
    def on_budget(self) -> bool:
        """The cost is then instability, and an error is a matching that is not stable."""
        return "mean_instability" in self.tasks[0]


def _geometric_mean(ratios: Floats) -> Floats:
    return np.exp(np.log(np.maximum(ratios, _LEAST_RATIO)).mean(axis=-1))


def score(costs: Floats, floors: Floats) -> Floats:
    """The geometric mean over tasks of mean cost over mean floor, from (..., tasks, episodes)."""
    return _geometric_mean(costs.mean(axis=-1) / floors.mean(axis=-1))


def _resampled_scores(costs: Floats, floors: Floats) -> Floats:
    """Resample each task's episodes, the same ones for every agent, so differences stay paired."""
    rng, (tasks, episodes) = np.random.default_rng(0), floors.shape
    rows, scores = np.arange(tasks)[:, None], []
    for _ in range(_RESAMPLES):
        picks = rng.integers(episodes, size=floors.shape)
        with np.errstate(divide="ignore"):  # a few episodes may all have floor 0
            scores.append(score(costs[:, rows, picks], floors[rows, picks]))
    return np.array(scores)


def _middle(values: Floats) -> list[float]:
    return np.percentile(values, [2.5, 97.5], method="nearest").tolist()


def score_results(results: Results) -> Scores:
    agents, tasks = list(results.settings["agents"]), list(results.settings["tasks"])
    groups = results.episodes.sort_values("episode").groupby(["agent", "task"], observed=True)
    track, runs = results.track, dict(iter(groups))
    # Each is by agent, task and episode.
    measured, correct, truncated, floors = (
        np.array([[runs[agent, task][column] for task in tasks] for agent in agents])
        for column in (track.measure, "correct", "truncated", "floor")
    )
    costs, floors, wrong = measured, floors[0], ~correct & ~truncated
    if track.measure == "samples":
        limits = np.array([results.settings["tasks"][task]["step_limit"] for task in tasks])
        costs = np.where(correct, measured, FAILURE_COST * limits[:, None])
    ratios = measured / floors.mean(axis=1, keepdims=True)
    scores, resampled = score(costs, floors), _resampled_scores(costs, floors)
    att = agents.index("att") if "att" in agents else None

    def agent_row(a: int) -> dict[str, Any]:
        paired, errors = att not in (None, a), int(wrong[a].sum())
        return {
            "agent": agents[a],
            "score": float(scores[a]),
            "score_interval": _middle(resampled[:, a]),
            "change_from_att": float(scores[a] / scores[att] - 1) if paired else None,
            "change_interval": _middle(resampled[:, a] / resampled[:, att] - 1) if paired else None,
            "episodes": wrong[a].size,
            "errors": errors,
            "error_rate": errors / wrong[a].size,
            "error_interval": binomial_interval(wrong[a]),
            "truncated": int(truncated[a].sum()),
            "truncation_rate": float(truncated[a].mean()),
            "percentile_90": float(_geometric_mean(np.percentile(ratios[a], 90, axis=1))),
            "percentile_99": float(_geometric_mean(np.percentile(ratios[a], 99, axis=1))),
        }

    def task_row(a: int, t: int) -> dict[str, Any]:
        mean, half_width = mean_interval(measured[a, t])
        change = (None, None) if att in (None, a) else mean_interval(costs[a, t] - costs[att, t])
        return {
            "agent": agents[a],
            "task": tasks[t],
            "episodes": len(floors[t]),
            "asymptotic_only": tasks[t] in track.asymptotic,
            "score": float(costs[a, t].mean() / floors[t].mean()),
            f"mean_{track.measure}": mean,
            "half_width": half_width,
            "percentile_99": float(np.percentile(measured[a, t], 99)),
            "difference_from_att": change[0],
            "difference_half_width": change[1],
            "errors": int(wrong[a, t].sum()),
            "error_interval": binomial_interval(wrong[a, t]),
            "truncated": int(truncated[a, t].sum()),
        }

    best_first = np.argsort(scores, kind="stable").tolist()
    by_task = [task_row(a, t) for a in best_first for t in range(len(tasks))]
    return Scores(list(map(agent_row, best_first)), by_task)


def plus_minus(
    value: float | None, half_width: float | None, sign: str = "", digits: int = 1
) -> str:
    if value is None:
        return ""
    known = half_width is not None and not math.isnan(half_width)
    return f"{value:{sign}.{digits}f}" + (f" ± {half_width:.{digits}f}" if known else "")


def against_att(row: dict[str, Any], digits: int = 1) -> str:
    return plus_minus(row["difference_from_att"], row["difference_half_width"], "+", digits)


def _with_interval(value: float | None, interval: Sequence[float], form: str) -> str:
    return "" if value is None else f"{value:{form}} [{interval[0]:{form}}, {interval[1]:{form}}]"


def floor_note(track: Track, tasks: Collection[str]) -> str:
    """What must be said wherever a ratio to these tasks' floors is shown."""
    sentences = []
    for kind, note in (track.asymptotic, ASYMPTOTIC_NOTE), (track.referenced, _REFERENCE_NOTE):
        if marked := [task for task in tasks if task in kind]:
            sentences.append(f"On {', '.join(marked)}: {note}.")
    return " ".join(sentences)


def _errors(scores: Scores, row: dict[str, Any], text: str) -> dict[str, str]:
    heading = "unstable" if scores.on_budget else "errors"
    return {heading: text if row["truncated"] < row["episodes"] else "none stopped"}


def leaderboard(scores: Scores) -> Table:
    return [
        {
            "agent": label(row["agent"]),
            "score": _with_interval(row["score"], row["score_interval"], ".2f"),
            "against ATT": _with_interval(row["change_from_att"], row["change_interval"], "+.1%"),
            "p90": f"{row['percentile_90']:.2f}",
            "p99": f"{row['percentile_99']:.2f}",
            **_errors(scores, row, _with_interval(row["error_rate"], row["error_interval"], ".2%")),
            "truncated": f"{row['truncated']} ({row['truncation_rate']:.2%})",
        }
        for row in scores.agents
    ]


def task_table(scores: Scores, task: str) -> Table:
    measure, digits = ("instability", INSTABILITY_DIGITS) if scores.on_budget else ("samples", 1)
    return [
        {
            "agent": label(row["agent"]),
            "score": f"{row['score']:.2f}",
            measure: plus_minus(row[f"mean_{measure}"], row["half_width"], digits=digits),
            "against ATT": against_att(row, digits),
            "p99": f"{row['percentile_99']:.{digits - 1}f}",
            **_errors(scores, row, f"{row['errors']} (at most {row['error_interval'][1]:.1%})"),
            "truncated": str(row["truncated"]),
        }
        for row in scores.tasks
        if row["task"] == task
    ]
