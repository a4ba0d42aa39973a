"""Figures of results."""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.lines import Line2D

from matching_gym import storage

Style = dict[str, Any]
_COLOURS, _MARKERS, _LINES = 10, "osD^vP*Xhp", ("-", "--", ":", "-.")
# A legend's room: characters in an inch, those that a sample of a line takes, and a row's inches.
_CHARACTERS, _HANDLE, _ROW = 12.5, 7, 0.19


def new_figure(width: float, height: float) -> Figure:
    return Figure(figsize=(width, height), dpi=110, layout="constrained")


def save_figure(figure: Figure, path: Path) -> None:
    with storage.replacing(path) as scratch:
        figure.savefig(scratch)


def name_literally(legend: Legend, names: Sequence[str]) -> None:
    """Given names as labels, Matplotlib would read "$" as mathematics and hide a leading "_"."""
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=name, parse_math=False)


def agent_styles(names: Iterable[str]) -> dict[str, Style]:
    """Once the colours run out, the lines and markers tell agents apart."""
    return {
        name: {
            "color": f"C{n % _COLOURS}",
            "marker": _MARKERS[(n + n // _COLOURS) % len(_MARKERS)],
            "linestyle": _LINES[n // _COLOURS % len(_LINES)],
            "markersize": 4.5,
        }
        for n, name in enumerate(dict.fromkeys(names))
    }


def figure_with_legend(width: float, height: float, styles: dict[str, Style]) -> Figure:
    """The legend adds to the height, and has as many columns as its names leave room for."""
    room = int(width * _CHARACTERS) - _HANDLE
    names = [name if len(name) <= room else f"…{name[1 - room :]}" for name in styles]
    columns = (room + _HANDLE) // (max(map(len, names)) + _HANDLE)
    figure = new_figure(width, height + _ROW * math.ceil(len(names) / columns))
    handles = [Line2D([], [], **style) for style in styles.values()]
    legend = figure.legend(
        handles, ["-"] * len(names), loc="outside upper center", ncols=columns, fontsize="small"
    )
    name_literally(legend, names)
    return figure


def learning_curve(
    curve: Sequence[Sequence[float]], att_stop: str, att_cost: float, measure: str
) -> Figure:
    """`curve` has rows of PPO steps, the mean cost and the share of truncated episodes."""
    steps, costs, truncated = np.array(curve).T
    figure = new_figure(6, 3.6)
    axes = figure.subplots()
    axes.plot(steps / 1e6, costs, marker=".", label="learned policy")
    if (cut := truncated > 0).any():
        axes.plot(steps[cut] / 1e6, costs[cut], "rx", label="some episodes truncated")
    axes.axhline(att_cost, color="black", linestyle="--", label=f"ATT, under {att_stop}")
    axes.set(xlabel="PPO steps (millions)", ylabel=f"mean {measure}, held out")
    if costs.max() > 3 * att_cost > 0:
        axes.set_yscale("log")
    axes.legend()
    return figure


def budget_curves(rows: Sequence[dict[str, Any]], unit: str) -> Figure:
    """Instability against the budget, from `compare`'s rows: a panel for each market and side."""
    panels = list(dict.fromkeys((row["market"], row["two_sided"]) for row in rows))
    columns = min(len(panels), 2)
    height = -(-len(panels) // columns)
    styles = agent_styles(row["agent"] for row in rows)
    figure = figure_with_legend(2 + 4.5 * columns, 0.4 + 3.2 * height, styles)
    for number, (market, two_sided) in enumerate(panels, 1):
        axes = figure.add_subplot(height, columns, number)
        own = [row for row in rows if (row["market"], row["two_sided"]) == (market, two_sided)]
        for agent in dict.fromkeys(row["agent"] for row in own):
            keys = "budget", "mean_instability", "half_width"
            points = [[row[key] for key in keys] for row in own if row["agent"] == agent]
            axes.errorbar(*np.transpose(points), capsize=2, **styles[agent])
        axes.set_title(f"{market}, {'two' if two_sided else 'one'}-sided", parse_math=False)
        axes.set(xlabel=f"budget in {unit}", ylabel="mean instability", ylim=(0, None))
    return figure


def study_plan(
    early: Sequence[dict[str, Any]], ends: Sequence[dict[str, Any]], limit: int
) -> Figure:
    """From the rows of `experiment plan`. A None is beyond the limit of rounds."""
    figure = new_figure(9, 3.6)
    left, right = figure.subplots(1, 2)
    rounds = [row["rounds"] for row in early]
    for place, end in enumerate(ends):
        colour, label = f"C{place}", f"ε = {end['epsilon']:g}"
        shares = [100 * row["stable"][place] for row in early]
        left.plot(rounds, shares, colour, marker="o", label=label, clip_on=False)
        low, middle, high = (end[key] or limit for key in ("low", "median", "high"))
        right.barh(label, middle, color=colour, xerr=[[middle - low], [high - middle]], capsize=4)
        text = f"median {middle:,}" if end["median"] else f"median over {limit:,}"
        right.annotate(text, (high, place), (6, 0), textcoords="offset points", va="center")
    left.set(title="An early answer, with no guarantee", xlabel="rounds", xticks=rounds)
    left.set(ylabel="studies whose matching is stable within ε (%)", ylim=(0, 100))
    left.legend()
    right.set(title="A certificate", xlabel="rounds: the median, and 8 studies in 10")
    right.margins(x=0.45)
    right.invert_yaxis()
    return figure
