"""Figures of results."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from matching_gym import storage


def new_figure(width: float, height: float) -> Figure:
    return Figure(figsize=(width, height), dpi=110, layout="constrained")


def save_figure(figure: Figure, path: Path) -> None:
    with storage.replacing(path) as scratch:
        figure.savefig(scratch)


def learning_curve(curve: Sequence[Sequence[float]], att_stop: str, att_samples: float) -> Figure:
    """`curve` has rows of PPO steps, mean samples and the share of truncated episodes."""
    steps, samples, truncated = np.array(curve).T
    figure = new_figure(6, 3.6)
    axes = figure.subplots()
    axes.plot(steps / 1e6, samples, marker=".", label="learned policy")
    if (cut := truncated > 0).any():
        axes.plot(steps[cut] / 1e6, samples[cut], "rx", label="some episodes truncated")
    axes.axhline(att_samples, color="black", linestyle="--", label=f"ATT, under {att_stop}")
    axes.set(xlabel="PPO steps (millions)", ylabel="mean samples on held-out episodes")
    if samples.max() > 3 * att_samples:
        axes.set_yscale("log")
    axes.legend()
    return figure
