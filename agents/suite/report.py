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
from matching_gym.suite import Track

from ..loading import label
from ..plots import name_literally, new_figure, save_figure
from . import scoring
from .results import Results
from .scoring import Scores, floor_note

_MARKERS = "osD^vP*Xhp"
_LONGEST = 26  # characters of a name in a legend


def _styles(scores: Scores) -> dict[str, dict[str, Any]]:
    return {
        row["agent"]: {"color": f"C{n % 10}", "marker": _MARKERS[(n + n // 10) % 10]}
        for n, row in enumerate(scores.agents)
    }


def _add_legend(figure: Figure, scores: Scores) -> None:
    styles = _styles(scores)
    handles = [Line2D([], [], color=s["color"], marker=s["marker"]) for s in styles.values()]
    legend = figure.legend(handles, ["-"] * len(styles), loc="outside upper center", ncols=4)
    names = map(label, styles)
    name_literally(legend, [n if len(n) <= _LONGEST else f"…{n[1 - _LONGEST :]}" for n in names])


def _score_figure(track: Track, scores: Scores) -> Figure:
    tasks = list(dict.fromkeys(row["task"] for row in scores.tasks))
    figure = new_figure(8.5, 1.5 + 0.22 * len(tasks))
    axes = figure.subplots()
    for n, (agent, style) in enumerate(_styles(scores).items()):
        # Staggered, so that agents with equal scores stay visible.
        heights = np.arange(len(tasks)) + 0.2 * (-1) ** (n + 1)
        values = [row["score"] for row in scores.tasks if row["agent"] == agent]
        axes.plot(values, heights, linestyle="", markersize=4.5, alpha=0.85, **style)
    if scores.on_budget:
        meaning, ticks = f"{scoring.BUDGET_SCORE} (lower is better)", list(range(1, 10))
    else:
        meaning = "mean cost / floor (lower is better; *: asymptotic; †: reference)"
        ticks = [1, 2, 3, 5]
    axes.set(xscale="log", xlabel=meaning)
    marked = [t + "*" * (t in track.asymptotic) + "†" * (t in track.referenced) for t in tasks]
    axes.set_yticks(range(len(tasks)), marked)
    axes.set_ylim(len(tasks) - 0.5, -0.5)
    axes.xaxis.set_major_locator(LogLocator(subs=ticks))
    axes.xaxis.set(major_formatter="{x:g}", minor_formatter=NullFormatter())
    axes.grid(alpha=0.3)
    _add_legend(figure, scores)
    return figure


def _instability_figure(results: Results, scores: Scores, task: str) -> Figure:
    figure = new_figure(8.5, 3.3)
    axes = figure.subplots()
    for agent, style in _styles(scores).items():
        axes.ecdf(results.of(agent, task)["instability"], color=style["color"])
    axes.set(xlabel="instability", ylabel="share of episodes with at most this", ylim=(0, 1.02))
    _add_legend(figure, scores)
    return figure


def _samples_figure(results: Results, scores: Scores, task: str) -> Figure:
    settings = results.settings["tasks"][task]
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
        own = results.of(agent, task)
        stopped = np.sort(own["samples"][~own["truncated"]])
        share_stopped = np.arange(1, len(stopped) + 1) / len(own)
        times.step(stopped, share_stopped, where="post", c=style["color"])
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
    track, scores = results.track, scoring.score_results(results)
    task_figure = _instability_figure if scores.on_budget else _samples_figure
    overview = _score_figure(track, scores)
    tasks = [
        settings
        | {
            "floor_note": floor_note(track, [name]),
            "table": scoring.task_table(scores, name),
            "picture": _embedded(task_figure(results, scores, name)),
        }
        for name, settings in results.settings["tasks"].items()
    ]
    source = Path(__file__).with_name("report.html").read_text(encoding="utf-8")
    page = jinja2.Template(source, autoescape=True).render(
        settings=results.settings,
        whole_suite=len(tasks) == len(track),
        leaderboard=scoring.leaderboard(scores),
        picture=_embedded(overview),
        tasks=tasks,
        floor_note=floor_note(track, results.settings["tasks"]),
        failure_cost=scoring.FAILURE_COST,
        budget_score=scores.on_budget and scoring.BUDGET_SCORE,
        budget_note=scoring.BUDGET_NOTE,
    )
    with storage.replacing(path) as scratch:
        scratch.write_text(page, encoding="utf-8")
    if picture:
        save_figure(overview, picture)
