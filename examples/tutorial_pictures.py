"""Draws the pictures of the README and the tutorial, from the tutorial's own episode."""

import gymnasium as gym
import numpy as np
from matplotlib.figure import Figure

from matching_agents import StopAware
from matching_gym import Market, analyse

INTERNS, TEAMS = ["Ann", "Bo", "Cy"], ["Art", "Data", "Web"]
MATCHED, OPEN, CLEARED = "#1f6fb2", "#e8890c", "#c4c4c4"
market = Market(
    [[8, 6, 4], [8, 6, 3], [4, 7, 5]],
    [[8, 5, 5], [6, 7, 4], [4, 5, 7]],
    sigma=2.0,
    player_names=INTERNS,
    arm_names=TEAMS,
)

env = gym.make("MatchingMarket-v0", market=market, two_sided=True, delta=0.01, stopping="verify2")
agent, (observation, info) = StopAware(env), env.reset(seed=0)
history, rewards, terminated = [], np.empty((0, 4)), False
while not terminated:
    n = len(history)
    action = divmod(n, 3) if n < 9 else agent.predict(observation)[0]
    observation, _, terminated, _, info = env.step(action)
    history.append(observation)
    rewards = np.vstack([rewards, [*action, info["player_reward"], info["arm_reward"]]])


def save(figure, name):
    figure.savefig(name, dpi=130)
    print("Wrote", name)


def draw_means(axes, means, title):
    matched = np.eye(3)[market.deferred_acceptance()]
    axes.pcolormesh(matched, cmap="Blues", vmin=-0.1, vmax=2.5, edgecolors="white", linewidth=3)
    for (i, k), mean in np.ndenumerate(means):
        axes.text(k + 0.5, i + 0.5, f"{mean:g}", ha="center", va="center", size=16)
    middles = np.arange(3) + 0.5
    axes.set(title=title, ylim=(3, 0), frame_on=False)
    axes.set_xticks(middles, TEAMS, size=12)
    axes.set_yticks(middles, INTERNS, size=12)
    axes.tick_params(length=0)


figure = Figure(figsize=(7, 2.8), layout="constrained")
left, right = figure.subplots(1, 2)
draw_means(left, market.player_means, "How each intern rates each team")
draw_means(right, market.arm_means, "How each team rates each intern")
save(figure, "means.png")


def draw_rewards(axes, groups, truths, title):
    for n, (own, truth) in enumerate(zip(groups.values(), truths, strict=True)):
        spread = n + np.linspace(-0.2, 0.2, len(own))
        dots = axes.scatter(spread, own, s=16, color="#777777", label="One sample")
        mean = axes.hlines(own.mean(), n - 0.3, n + 0.3, MATCHED, lw=3, label="Empirical mean")
        true = axes.hlines(truth, n - 0.4, n + 0.4, "black", "dashed", lw=1, label="True mean")
    axes.set_xticks(range(len(groups)), list(groups))
    axes.set(title=title, ylabel="Reward")
    return dots, mean, true


def of_pair(player, arm, side):
    return rewards[(rewards[:, 0] == player) & (rewards[:, 1] == arm), 2 + side]


figure = Figure(figsize=(7, 3.2), layout="constrained")
left, right = figure.subplots(1, 2, sharey=True)
bo = {"Data (the leader)": of_pair(1, 1, 0), "Art (the challenge)": of_pair(1, 0, 0)}
art = {"Ann (the leader)": of_pair(0, 0, 1), "Bo (the challenge)": of_pair(1, 0, 1)}
draw_rewards(left, bo, market.player_means[1, [1, 0]], "Bo would like to move to Art")
key = draw_rewards(right, art, market.arm_means[:2, 0], "but Art would rather keep Ann")
figure.legend(handles=key, loc="outside lower center", ncols=3, frameon=False)
save(figure, "challenge.png")


def draw_moment(axes, observation, title):
    seen, counts = analyse(env, observation), observation["counts"]
    for pair in np.argsort(-seen.clearances):
        i, k = divmod(pair, 3)
        is_matched, is_open = seen.matching[i] == k, seen.clearances[pair] < 1
        colour = MATCHED if is_matched else OPEN if is_open else CLEARED
        width, order = 1.2 * counts[pair] ** 0.5, 3 if is_matched else 2 if is_open else 1
        axes.plot([0, 1], [-i, -k], color=colour, lw=width, zorder=order)
    for x, names in (0, INTERNS), (1, TEAMS):
        for n, name in enumerate(names):
            box = {"boxstyle": "round,pad=0.35", "facecolor": "white", "edgecolor": "#555555"}
            axes.text(x, -n, name, ha="center", va="center", size=12, bbox=box, zorder=4)
    axes.set(title=f"{int(counts.sum())} samples:\n{title}", xlim=(-0.25, 1.25), ylim=(-2.3, 0.3))
    axes.axis("off")


figure = Figure(figsize=(8, 3.3), layout="constrained")
midway = next(n for n, seen in enumerate(history) if np.sum(seen["clearances"] < 1) <= 3)
moments = {8: "a first guess", midway: "a few doubts left", -1: "stable, with 99% confidence"}
for axes, (n, title) in zip(figure.subplots(1, 3), moments.items(), strict=True):
    draw_moment(axes, history[n], title)
meanings = {MATCHED: "Matched", OPEN: "Might prefer each other", CLEARED: "Ruled out"}
key = [axes.plot([], color=colour, lw=4, label=label)[0] for colour, label in meanings.items()]
figure.legend(
    handles=key,
    loc="outside lower center",
    ncols=3,
    frameon=False,
    title="A thicker line has had more samples",
)
save(figure, "progress.png")
