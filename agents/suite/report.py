"""The report: one HTML page that holds its own pictures."""

import base64
import io
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter

from matching_gym import Market, lower_bound, storage
from matching_gym.markets.sources import resolve
from matching_gym.suite import TRACKS

from ..loading import label
from ..plots import new_figure, save_figure
from .results import Results
from .scoring import (
    BUDGET_NOTE,
    BUDGET_SCORE,
    FAILURE_COST,
    Scores,
    floor_note,
    leaderboard,
    score_results,
    task_label,
    task_table,
)

_MARKERS = "osD^vP*Xhp"


def _styles(scores: Scores) -> dict[str, dict[str, Any]]:
    return {
        row["agent"]: {"color": f"C{n % 10}", "marker": _MARKERS[(n + n // 10) % 10]}
        for n, row in enumerate(scores.agents)
    }


def _add_legend(figure: Figure, scores: Scores) -> None:
    styles = _styles(scores)
    handles = [Line2D([], [], color=s["color"], marker=s["marker"]) for s in styles.values()]
    legend = figure.legend(handles, ["-"] * len(styles), loc="outside upper center", ncols=4)
    # Set afterwards, or Matplotlib would read "$" as mathematics and hide a leading "_".
    for text, agent in zip(legend.get_texts(), styles, strict=True):
        name = label(agent)
        text.set(text=name if len(name) <= 26 else f"…{name[-25:]}", parse_math=False)


def score_figure(scores: Scores) -> Figure:
    tasks = list(dict.fromkeys(row["task"] for row in scores.tasks))
    figure = new_figure(8.5, 1.5 + 0.22 * len(tasks))
    axes = figure.subplots()
    for n, (agent, style) in enumerate(_styles(scores).items()):
        # Staggered, so that agents with equal scores stay visible.
        heights = np.arange(len(tasks)) + 0.2 * (-1) ** (n + 1)
        values = [row["score"] for row in scores.tasks if row["agent"] == agent]
        axes.plot(values, heights, linestyle="", markersize=4.5, alpha=0.85, **style)
    ratio = "mean cost / floor (lower is better; *: asymptotic; †: reference)"
    axes.set(
        xscale="log", xlabel=f"{BUDGET_SCORE} (lower is better)" if scores.on_budget else ratio
    )
    axes.set_yticks(range(len(tasks)), list(map(task_label, tasks)))
    axes.set_ylim(len(tasks) - 0.5, -0.5)
    axes.xaxis.set_major_locator(
        LogLocator(subs=range(1, 10) if scores.on_budget else (1, 2, 3, 5))
    )
    axes.xaxis.set(major_formatter="{x:g}", minor_formatter=NullFormatter())
    axes.grid(alpha=0.3)
    _add_legend(figure, scores)
    return figure


def _instability_figure(results: Results, scores: Scores, task: str) -> Figure:
    figure, episodes = new_figure(8.5, 3.3), results.episodes
    axes = figure.subplots()
    for agent, style in _styles(scores).items():
        own = episodes[(episodes["agent"] == agent) & (episodes["task"] == task)]
        axes.ecdf(own["instability"], color=style["color"])
    axes.set(xlabel="instability", ylabel="share of episodes with at most this", ylim=(0, 1.02))
    _add_legend(figure, scores)
    return figure


def _task_figure(results: Results, scores: Scores, task: str) -> Figure:
    if scores.on_budget:
        return _instability_figure(results, scores, task)
    settings, episodes = results.settings["tasks"][task], results.episodes
    market = resolve(settings["market"])
    unit = "rounds" if settings.get("rounds") else "samples"
    figure = new_figure(8.5, 3.3)
    times, shares = figure.subplots(1, 2)
    times.set(xscale="log", xlabel=unit, ylabel="share of episodes stopped", ylim=(0, 1.02))
    optimal = None
    has_weights = not settings.get("reference") and unit == "samples"
    if has_weights and isinstance(market, Market):
        bound = lower_bound(market, settings["two_sided"], epsilon=settings.get("epsilon", 0.0))
        optimal = bound.weights.ravel()
        shares.axline((0, 0), slope=1, color="grey", linewidth=0.8)
        shares.set(xlabel="optimal weight w* of a pair", ylabel="its share of the samples")
    else:
        why = "Each episode has its own market" if has_weights else "It has no floor in samples"
        shares.text(0.5, 0.5, f"{why},\nso there is no one w*.", ha="center")
        shares.set_axis_off()
    for agent, style in _styles(scores).items():
        own = episodes[(episodes["agent"] == agent) & (episodes["task"] == task)]
        stopped = np.sort(own["samples"][~own["truncated"]])
        times.step(
            stopped, np.arange(1, len(stopped) + 1) / len(own), where="post", c=style["color"]
        )
        if optimal is not None:
            counts = results.counts[agent][task]
            shares.plot(optimal, counts / counts.sum(), linestyle="", markersize=3, **style)
    times.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5), numticks=6))
    times.xaxis.set(major_formatter="{x:g}", minor_formatter=NullFormatter())
    _add_legend(figure, scores)
    return figure


def _embedded(figure: Figure) -> str:
    picture = io.BytesIO()
    figure.savefig(picture, format="png")
    return "data:image/png;base64," + base64.b64encode(picture.getvalue()).decode()


def write_report(results: Results, path: Path, picture: Path | None = None) -> None:
    """Write the page, and the plot of scores alone to `picture` if that is given."""
    scores = score_results(results)
    overview = score_figure(scores)
    tasks = [
        settings
        | {
            "floor_note": floor_note([name]),
            "table": task_table(scores, name),
            "picture": _embedded(_task_figure(results, scores, name)),
        }
        for name, settings in results.settings["tasks"].items()
    ]
    source = Path(__file__).with_name("report.html").read_text(encoding="utf-8")
    page = jinja2.Template(source, autoescape=True).render(
        settings=results.settings,
        whole_suite=len(tasks) == len(TRACKS[results.settings["track"]]),
        leaderboard=leaderboard(scores),
        picture=_embedded(overview),
        tasks=tasks,
        floor_note=floor_note(results.settings["tasks"]),
        failure_cost=FAILURE_COST,
        budget_score=scores.on_budget and BUDGET_SCORE,
        budget_note=BUDGET_NOTE,
    )
    with storage.replacing(path) as scratch:
        scratch.write_text(page, encoding="utf-8")
    if picture:
        save_figure(overview, picture)
