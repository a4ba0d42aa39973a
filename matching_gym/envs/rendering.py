"""Text and pictures of an episode: the counts, the matching and the open challenges."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import checks
from ..analysis.challenges import read_states
from ..core.state import Bools, Ints
from ..core.stopping import rule_text
from ..core.stopping.fresh import TESTING
from ..markets.market import Market
from .episodes import Episodes

METADATA: dict[str, Any] = {"render_modes": ["ansi", "rgb_array"], "render_fps": 10}
_LARGEST_LABELLED = 15
_MATCHED, _OPEN, _SETTLED = (0.35, 0.62, 0.85), (0.98, 0.68, 0.3), (0.93, 0.93, 0.93)


def check_mode(mode: str | None) -> str | None:
    return mode if mode is None else checks.choice("render mode", mode, METADATA["render_modes"])


def render(episodes: Episodes, row: int, mode: str) -> str | NDArray[np.uint8]:
    problem = episodes.problem
    counts = episodes.states["counts"][row].reshape(problem.shape).astype(np.int64)
    analysis = read_states(episodes.states, first=row)
    matched = analysis.matching[:, None] == np.arange(problem.arms)
    still_open = analysis.clearances.reshape(problem.shape) < 1
    title = f"{counts.sum()} samples, {still_open.sum()} open challenges"
    if problem.budget:
        left, unit = episodes.states["steps_left"][row], "rounds" if problem.rounds else "samples"
        title += f"\n{left} of {problem.budget} {unit} left, with no δ guarantee"
    if problem.rule.adopts:
        title += ", verifying" if episodes.states["phase"][row] == TESTING else ", exploring"
    if rule_text(problem.stopping) != problem.stopping:
        title += f"\nrule {rule_text(problem.stopping)}"
    draw = _text if mode == "ansi" else _picture
    return draw(episodes.market(row), title, counts, matched, still_open)


def _text(market: Market, title: str, counts: Ints, matched: Bools, still_open: Bools) -> str:
    from tabulate import tabulate

    forms = np.where(matched, "[{}]", np.where(still_open, "{}?", "{}"))
    rows = [
        [printable(name), *map(str.format, forms[i], counts[i])]
        for i, name in enumerate(market.player_names)
    ]
    headers = ["player\\arm", *map(printable, market.arm_names)]
    table = tabulate(rows, headers, "plain", stralign="right", disable_numparse=True)
    return f"{title}\n{table}\n[n] matched, n? open challenge\n"


def printable(name: str) -> str:
    """A user's text with its control characters spelled out, safe for a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in name)


def _picture(
    market: Market, title: str, counts: Ints, matched: Bools, still_open: Bools
) -> NDArray[np.uint8]:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure = Figure(figsize=(5.12, 5.12), dpi=100, layout="constrained")
    axes = figure.subplots()
    colours = np.select([matched[..., None], still_open[..., None]], [_MATCHED, _OPEN], _SETTLED)
    if max(counts.shape) <= _LARGEST_LABELLED:
        for (i, k), count in np.ndenumerate(counts):
            size = min(12, 110 / counts.shape[1])
            axes.text(k, i, str(count), ha="center", va="center", fontsize=size)
        for axis, names in (axes.yaxis, market.player_names), (axes.xaxis, market.arm_names):
            shown = [printable(name)[:12] for name in names]
            axis.set_ticks(range(len(names)), shown, parse_math=False)
        axes.tick_params("x", rotation=45 if max(map(len, market.arm_names)) > 3 else 0)
        key = "numbers: samples"
    else:
        colours *= 1 - 0.6 * np.log1p(counts)[..., None] / np.log1p(max(counts.max(), 1))
        key = "darker: more samples"
    axes.imshow(colours, aspect="auto", interpolation="nearest")
    axes.set(title=title, xlabel=f"arm\nblue: matched, orange: open, {key}", ylabel="player")
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.array(canvas.buffer_rgba())[..., :3].copy()
