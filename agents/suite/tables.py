"""The suite's scores as tables of text, and what must be said beside them."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from matching_gym.suite import Track

from ..evaluating.comparison import ASYMPTOTIC_NOTE
from ..loading import label
from .scoring import BEATEN, Scores

Table = list[dict[str, str]]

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
ANSWER_NOTE = (
    "answer: whose matching is scored, the policy's own or the env's. "
    "env's answer: what the env's matching gives on the same samples, which judges sampling alone."
)
METHOD_NOTE = (
    "A method's figures and intervals cover its training runs. IQM: the mean of the middle half of "
    "the scores of all runs and tasks. Beats: the chance that a run scores lower on a task."
)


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


def bound_note(bounds: Mapping[str, int]) -> str:
    """For the agents whose episodes were cut off at these steps."""
    names = ", ".join(f"{steps:,} steps for {name}" for name, steps in bounds.items())
    note = (
        f"Episodes were bounded at {names}. A truncated one costs as much as with no bound, and "
        "nobody is compared with a rival that had any."
    )
    return note if bounds else ""


def has_own_answers(rows: Sequence[dict[str, Any]]) -> bool:
    return any(row.get("answer", "env") != "env" for row in rows)


def answer_cells(
    rows: Sequence[dict[str, Any]], row: dict[str, Any], by_env: str
) -> dict[str, str]:
    """Where some policy gave its own answers: whose were scored, and the figure for the env's."""
    return {"answer": row["answer"], "env's answer": by_env} if has_own_answers(rows) else {}


def _named(row: dict[str, Any]) -> str:
    runs = len(row["run_scores"])
    return label(row["agent"]) + f" ({runs} runs)" * (runs > 1)


def _errors(scores: Scores, row: dict[str, Any], text: str) -> dict[str, str]:
    heading = "unstable" if scores.on_budget else "errors"
    return {heading: text if row["truncated"] < row["episodes"] else "none stopped"}


def leaderboard(scores: Scores) -> Table:
    return [
        {
            "agent": _named(row),
            "score": _with_interval(row["score"], row["score_interval"], ".2f"),
            **answer_cells(
                scores.agents,
                row,
                _with_interval(row["env_answer_score"], row["env_answer_interval"], ".2f"),
            ),
            "against ATT": _with_interval(row["change_from_att"], row["change_interval"], "+.1%"),
            # On a budget one task's percentile can be 0, which would rule the geometric mean.
            **{f"p{n}": f"{row[f'percentile_{n}']:.2f}" for n in (90, 99) if not scores.on_budget},
            **_errors(scores, row, _with_interval(row["error_rate"], row["error_interval"], ".2%")),
            "truncated": f"{row['truncated']} ({row['truncation_rate']:.2%})",
        }
        for row in scores.agents
    ]


def method_table(scores: Scores) -> Table:
    """The figures for a paper. A rival that was not run has no column."""
    rivals = [name for name in BEATEN if any(row["agent"] == name for row in scores.agents)]

    def chances(row: dict[str, Any]) -> dict[str, str]:
        keys = {f"beats {n.upper() if n == 'att' else n}": f"chance_of_beating_{n}" for n in rivals}
        return {h: _with_interval(row[k], row[f"{k}_interval"], ".2f") for h, k in keys.items()}

    return [
        {
            "agent": _named(row),
            "runs' scores": " to ".join(
                f"{end(row['run_scores']):.2f}" for end in (min, max)[: len(row["run_scores"])]
            ),
            "IQM": _with_interval(row["interquartile_mean"], row["interquartile_interval"], ".2f"),
            **chances(row),
        }
        for row in scores.agents
    ]


def task_table(scores: Scores, task: str) -> Table:
    measure, digits = ("instability", INSTABILITY_DIGITS) if scores.on_budget else ("samples", 1)
    return [
        {
            "agent": _named(row),
            "score": f"{row['score']:.2f}",
            measure: plus_minus(row[f"mean_{measure}"], row["half_width"], digits=digits),
            **answer_cells(scores.agents, row, f"{row.get('mean_env_instability', 0):.{digits}f}"),
            "against ATT": against_att(row, digits),
            "p99": f"{row['percentile_99']:.{digits - 1}f}",
            **_errors(scores, row, f"{row['errors']} (at most {row['error_interval'][1]:.1%})"),
            "truncated": str(row["truncated"]),
        }
        for row in scores.tasks
        if row["task"] == task
    ]
