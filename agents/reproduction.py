"""The table and the figures of Pagare, Bandyopadhyay and Juneja."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from matching_gym import Market, MatchingMarketEnv, fluid_path, lower_bound
from matching_gym.core.state import Floats
from matching_gym.core.stopping import rule_text
from matching_gym.theory.fluid import read_path

from .evaluating.evaluation import evaluate
from .evaluating.outcome import mean_interval
from .loading import label
from .plots import new_figure
from .policies.att import ATT

# Table 1: one-sided ATT and Top-Two, then two-sided ATT and Top-Two.
_PUBLISHED = {
    "distinct": (1008.31, 1029.36, 337.20, 345.59),
    "serial": (1459.37, 1518.94, 1213.9, 1298.89),
    "spc": (1917.97, 2015.82, 1433.01, 1472.29),
}


def reproduce(stopping: str, **options: Any) -> list[dict[str, Any]]:
    """Table 1 as published and as measured, a row for each cell. `options` go to `evaluate`."""
    rows = []
    for market, cells in _PUBLISHED.items():
        columns = itertools.product((False, True), ("att", "top-two"))
        for (two_sided, agent), published in zip(columns, cells, strict=True):
            result = evaluate(agent, market, two_sided, 1e-3, stopping, **options)
            mean, half_width = mean_interval(result.stopping_times)
            rows.append(
                {
                    "market": market,
                    "two_sided": two_sided,
                    "agent": agent,
                    "published": published,
                    "mean_samples": mean,
                    "half_width": half_width,
                    "relative_difference": mean / published - 1,
                    "errors": int(result.wrong.sum()),
                    "truncated": int(result.truncated.sum()),
                }
            )
    return rows


def att_run(env: MatchingMarketEnv, times: Floats, seed: int) -> tuple[Floats, Floats]:
    """The counts and empirical means of one ATT run that does not stop, at each of `times`."""
    env.fix_budget(int(times[-1]))
    agent, problem = ATT(env), env.problem
    observation, _ = env.reset(seed=seed)
    counts, means, now = [], [], 0
    for time in times.astype(int).tolist():
        for _ in range(now, time):
            observation, *_ = env.step(agent.predict(observation)[0])
        now = time
        arms = observation["arm_means"] if problem.two_sided else -observation["arm_ranks"]
        counts.append(observation["counts"].reshape(problem.shape))
        means.append(np.reshape([observation["player_means"], arms], (2, *problem.shape)))
    return np.array(counts, np.float64), np.array(means)


def dynamics_figure(
    market: Market, two_sided: bool, epsilon: float, samples: int, seed: int
) -> Figure:
    """Anchors and normalised indexes of one ATT run, over the fluid path from the same start."""
    path = fluid_path(market, two_sided, until=samples, epsilon=epsilon, points=400)
    env, times = MatchingMarketEnv(market, two_sided, epsilon=epsilon), path.times.round()
    counts, means = att_run(env, times, seed)
    indexes, anchors = read_path(env.problem, means, counts)
    bound = lower_bound(market, two_sided, epsilon=epsilon, matching=path.matching)

    figure = new_figure(10, 4)
    left, right = figure.subplots(1, 2, sharex=True)
    for i in np.flatnonzero(np.isfinite(path.anchors[0])):
        left.plot(times, anchors[:, i], color=f"C{i % 10}", linewidth=0.7, alpha=0.6)
        left.plot(times, path.anchors[:, i], "--", color=f"C{i % 10}")
    for n, (i, k) in enumerate(np.argwhere(np.isfinite(path.indexes[0]))):
        right.plot(times, indexes[:, i, k] / times, color=f"C{n % 10}", linewidth=0.7, alpha=0.6)
        right.plot(times, path.indexes[:, i, k] / times, "--", color=f"C{n % 10}")
    right.axhline(1 / bound.characteristic_time, color="black", linewidth=1, label="1 / T*")
    right.legend()
    left.set(xscale="log", xlabel="samples", ylabel="anchor of each leader", ylim=(-1.1, 2))
    right.set(xlabel="samples", ylabel="index / samples, for each challenge")
    right.set_ylim(0, 4 / bound.characteristic_time)
    figure.suptitle("One ATT run (solid) over the fluid path (dashed)")
    return figure


def leaders_figure() -> Figure:
    """The optimal weights of the two leaders across the paper's 2x2 example."""

    def leaders(mu: float, eta: float) -> Floats:
        market = Market([[mu, 1.0], [1.0, 2.0]], [[eta, 1.0], [1.0, 2.0]])
        return lower_bound(market, two_sided=True).weights.diagonal()

    grid = np.linspace(1.02, 4, 50)
    weights = np.array([[leaders(mu, eta) for mu in grid] for eta in grid])
    figure = new_figure(12, 3.8)
    *maps, line = figure.subplots(1, 3)
    for n, axes in enumerate(maps):
        name = f"leader ({n}, {n})"
        shown = np.ma.masked_equal(weights[..., n], 0)
        mesh = axes.pcolormesh(grid, grid, shown, vmin=0, vmax=weights.max())
        axes.set(xlabel="player_means[0, 0]", ylabel="arm_means[0, 0]", title=f"{name}; white is 0")
        line.plot(grid, weights[..., n].diagonal(), label=name)
    figure.colorbar(mesh, ax=maps, label="optimal weight")
    line.set(xlabel="both means", ylabel="optimal weight", title="along the diagonal")
    line.legend()
    return figure


def scaling_figure(agents: Sequence[str], env: dict[str, Any], **options: Any) -> Figure:
    """Mean samples against log(1 / delta), with the slope T*. `options` go to `evaluate`."""
    bound = lower_bound(env["market"], env["two_sided"], epsilon=env["epsilon"])
    logs = np.array([1, 3, 6, 10, 15, 20, 30, 40]) * math.log(10)
    figure = new_figure(6.5, 4.2)
    axes = figure.subplots()
    for agent in agents:
        runs = [evaluate(agent, **env, delta=math.exp(-x), **options) for x in logs]
        means, half_widths = np.transpose([mean_interval(run.stopping_times) for run in runs])
        name = f"{label(agent)}: slope {(means[-1] - means[-3]) / (logs[-1] - logs[-3]):.1f}"
        if truncated := sum(int(run.truncated.sum()) for run in runs):
            name += f", {truncated} truncated"
        axes.errorbar(logs, means, half_widths, marker=".", label=name.replace("$", r"\$"))
    slope = bound.characteristic_time
    axes.plot(logs, slope * logs, "k--", label=f"T* log(1/δ): slope {slope:.1f}")
    axes.set(xlabel="log(1/δ)", ylabel="mean samples", title=f"Rule {rule_text(env['stopping'])}")
    axes.legend()
    return figure
