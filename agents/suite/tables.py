"""Figures as text, for the terminal and for the report."""

import math
from collections.abc import Iterable
from typing import Any

from matching_gym.suite import ALL_ASYMPTOTIC_TASKS, REFERENCED_TASKS

from ..evaluating.floors import ASYMPTOTIC_NOTE
from ..loading import label
from .scoring import Scores

Table = list[dict[str, str]]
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
INSTABILITY_DIGITS = 3


def plus_minus(
    value: float | None, half_width: float | None, sign: str = "", digits: int = 1
) -> str:
    if value is None:
        return ""
    known = half_width is not None and not math.isnan(half_width)
    return f"{value:{sign}.{digits}f}" + (f" ± {half_width:.{digits}f}" if known else "")


def _with_interval(value: float | None, interval: Any, form: str) -> str:
    return "" if value is None else f"{value:{form}} [{interval[0]:{form}}, {interval[1]:{form}}]"


def task_label(task: str) -> str:
    return task + "*" * (task in ALL_ASYMPTOTIC_TASKS) + "†" * (task in REFERENCED_TASKS)


def floor_note(tasks: Iterable[str]) -> str:
    """What must be said wherever a ratio to these tasks' floors is shown."""
    names, sentences = list(tasks), []
    for kind, note in (ALL_ASYMPTOTIC_TASKS, ASYMPTOTIC_NOTE), (REFERENCED_TASKS, _REFERENCE_NOTE):
        if marked := [task for task in names if task in kind]:
            sentences.append(f"On {', '.join(marked)}: {note}.")
    return " ".join(sentences)


def _errors(scores: Scores) -> str:
    return "unstable" if scores.on_budget else "errors"


def leaderboard(scores: Scores) -> Table:
    return [
        {
            "agent": label(row["agent"]),
            "score": _with_interval(row["score"], row["score_interval"], ".2f"),
            "against ATT": _with_interval(row["change_from_att"], row["change_interval"], "+.1%"),
            "p90": f"{row['percentile_90']:.2f}",
            "p99": f"{row['percentile_99']:.2f}",
            _errors(scores): _with_interval(row["error_rate"], row["error_interval"], ".2%")
            if row["truncated"] < row["episodes"]
            else "none stopped",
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
            measure: plus_minus(row[f"mean_{measure}"], row["half_width"], "", digits),
            "against ATT": plus_minus(
                row["difference_from_att"], row["difference_half_width"], "+", digits
            ),
            "p99": f"{row['percentile_99']:.{digits - 1}f}",
            _errors(scores): f"{row['errors']} (at most {row['error_interval'][1]:.1%})"
            if row["truncated"] < row["episodes"]
            else "none stopped",
            "truncated": str(row["truncated"]),
        }
        for row in scores.tasks
        if row["task"] == task
    ]
