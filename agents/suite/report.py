"""The report: one HTML page that holds its own pictures."""

import base64
import io
from collections.abc import Sequence
from pathlib import Path

import jinja2
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from matching_gym import Market, lower_bound, storage
from matching_gym.core.state import Floats
from matching_gym.markets.sources import resolve
from matching_gym.suite import Track

from ..loading import RIVALS, label
from ..plots import Style, agent_styles, figure_with_legend, save_figure
from . import scoring, tables
from .results import Results
from .scoring import LEAST_RATIO, Scores
from .tables import floor_note

_NARROW = 12  # the ratio of an axis's ends, up to which it has room for nine ticks a decade
_MARGIN, _MARKERS_A_LINE = 1.05, 5


def _styles(scores: Scores) -> dict[str, Style]:
    return agent_styles(row["agent"] for row in scores.agents)


def _line(style: Style, points: int) -> Style:
    return style | {"markevery": 1 + points // _MARKERS_A_LINE}


def _points(style: Style) -> Style:
    return style | {"linestyle": ""}


def _figure_with_legend(scores: Scores, height: float) -> Figure:
    return figure_with_legend(8.5, height, {label(n): own for n, own in _styles(scores).items()})


def _plain_ticks(axis: Axis, subs: Sequence[int], most: int | None = None) -> None:
    axis.set_major_locator(LogLocator(subs=subs, numticks=most))
    axis.set(major_formatter="{x:g}", minor_formatter=NullFormatter())


def _ratios(scores: Scores, agent: str) -> Floats:
    """By run and task, as far as a log scale can show them."""
    found = [row["run_scores"] for row in scores.tasks if row["agent"] == agent]
    return np.maximum(np.transpose(found), LEAST_RATIO)


def _score_axis(axes: Axes, meaning: str) -> None:
    axes.set(xscale="log", xlabel=meaning)
    low, high = axes.get_xlim()
    _plain_ticks(axes.xaxis, range(1, 10) if high < _NARROW * low else (1, 2, 3, 5), 10)
    axes.grid(alpha=0.3)


def _profile_figure(scores: Scores) -> Figure:
    figure = _figure_with_legend(scores, 3.3)
    axes = figure.subplots()
    every = np.concatenate([_ratios(scores, row["agent"]).ravel() for row in scores.agents])
    finite = np.unique(every[np.isfinite(every)]).tolist() or [1.0]
    thresholds = np.array([finite[0] / _MARGIN, *finite, finite[-1] * _MARGIN])
    for agent, style in _styles(scores).items():
        shares = scoring.profile(_ratios(scores, agent), thresholds)
        axes.step(thresholds, shares, where="post", **_line(style, len(shares)))
    axes.set(ylabel="share of runs and tasks at or below", ylim=(0, 1.02))
    _score_axis(axes, "score on a task (further left is better)")
    return figure


def _score_figure(track: Track, scores: Scores) -> Figure:
    tasks, styles = list(dict.fromkeys(row["task"] for row in scores.tasks)), _styles(scores)
    figure = _figure_with_legend(scores, 1.2 + max(0.22, 0.035 * len(styles)) * len(tasks))
    axes = figure.subplots()
    for n, (agent, style) in enumerate(styles.items()):
        # Staggered, so that agents with equal scores stay visible. A line spans a method's runs.
        heights = np.arange(len(tasks)) + 0.75 * ((n + 0.5) / len(styles) - 0.5)
        ratios = _ratios(scores, agent)
        axes.plot(ratios.mean(axis=0), heights, alpha=0.85, **_points(style))
        axes.plot(np.sort(ratios, axis=0)[[0, -1]], [heights] * 2, color=style["color"], lw=1)
    for row in range(1, len(tasks), 2):
        axes.axhspan(row - 0.5, row + 0.5, color="0.95", zorder=0)
    meaning = "mean cost / floor (lower is better; *: asymptotic; †: reference)"
    _score_axis(axes, f"{tables.BUDGET_SCORE} (lower is better)" if scores.on_budget else meaning)
    marked = [t + "*" * (t in track.asymptotic) + "†" * (t in track.referenced) for t in tasks]
    axes.set_yticks(range(len(tasks)), marked)
    axes.set_ylim(len(tasks) - 0.5, -0.5)
    axes.grid(False, axis="y")
    return figure


def _instability_figure(results: Results, scores: Scores, task: str) -> Figure:
    figure = _figure_with_legend(scores, 3.1)
    axes = figure.subplots()
    for agent, style in _styles(scores).items():
        left = results.of(agent, task)["instability"]
        axes.ecdf(left, **_line(style, len(left)))
    axes.set(xlabel="instability", ylabel="share of episodes at or below", ylim=(0, 1.02))
    return figure


def _samples_figure(results: Results, scores: Scores, task: str) -> Figure:
    settings = results.settings["tasks"][task]
    market = resolve(settings["market"])
    unit = "rounds" if settings.get("rounds") else "samples"
    figure = _figure_with_legend(scores, 3.1)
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
        times.step(stopped, share_stopped, where="post", **_line(style, len(stopped)))
        if optimal is not None:
            counts = results.counts[agent][task]
            shares.plot(optimal, counts / counts.sum(), **_points(style) | {"markersize": 3})
    _plain_ticks(times.xaxis, (1, 2, 5), 6)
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
            "table": tables.task_table(scores, name),
            "picture": _embedded(task_figure(results, scores, name)),
        }
        for name, settings in results.settings["tasks"].items()
    ]
    source = Path(__file__).with_name("report.html").read_text(encoding="utf-8")
    page = jinja2.Template(source, autoescape=True).render(
        settings=results.settings,
        whole_suite=len(tasks) == len(track),
        leaderboard=tables.leaderboard(scores),
        methods=tables.method_table(scores),
        method_note=tables.METHOD_NOTE,
        missing=[name for name in ("att", *RIVALS) if name not in results.settings["agents"]],
        profile=_embedded(_profile_figure(scores)),
        answer_note=tables.ANSWER_NOTE * tables.has_own_answers(scores.agents),
        bound_note=tables.bound_note(results.settings["bounds"]),
        picture=_embedded(overview),
        tasks=tasks,
        floor_note=floor_note(track, results.settings["tasks"]),
        failure_cost=scoring.FAILURE_COST,
        budget_score=scores.on_budget and tables.BUDGET_SCORE,
        budget_note=tables.BUDGET_NOTE,
    )
    with storage.replacing(path) as scratch:
        scratch.write_text(page, encoding="utf-8")
    if picture:
        save_figure(overview, picture)
