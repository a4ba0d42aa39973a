"""Learning curves on `MatchingMarket-v0`: stock algorithms, and an ablation of `GraphPolicy`.

Usage: python baselines.py [STEPS [RUNS]]. It writes baselines.png, and needs the `rl` extra.
"""

import sys

import numpy as np
import torch
from gymnasium.vector import VectorWrapper
from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter
from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN, PPO

from matching_agents import evaluate
from matching_agents.learned import GraphPolicy, MatchingVecEnv
from matching_gym import MarketGenerator
from matching_gym.analysis.graph_inputs import NAMES, RECOMMENDED
from matching_gym.wrappers import ActionMasks, EvidenceShaping, FlatAction, GraphInputs

steps, runs = map(int, [*sys.argv[1:], *["400000", "3"][len(sys.argv) - 1 :]])
SETTING = {"market": MarketGenerator("random", 4, 6, gap=1.0), "two_sided": True}
STOP = {"stopping": "verify2", "max_episode_steps": min(2000, steps // 10)}
ENVS, POINTS, EPISODES = 128, 4, min(64, steps // 100)
VALIDATION, SEEDS_APART = 0, 1_000_000  # as in docs/reference/protocol.md
RIVALS = {"att": "--", "masked-random": ":", "bayes": "-."}
ON_POLICY = {"n_steps": 16, "batch_size": 512, "gamma": 0.5, "gae_lambda": 0.5, "ent_coef": 0.01}
OURS = ON_POLICY | {"n_epochs": 1, "learning_rate": 3e-3}
STOCK = ON_POLICY | {"n_epochs": 4, "learning_rate": 1e-3}
OFF_POLICY = {"train_freq": 1, "batch_size": 128, "buffer_size": 100_000, "gamma": 0.5}
OFF_POLICY |= {"target_update_interval": 5000, "exploration_fraction": 0.5, "learning_rate": 1e-3}


class NoRecommendation(VectorWrapper):
    def reset(self, **options):
        return self.hidden(*self.env.reset(**options))

    def step(self, actions):
        return self.hidden(*self.env.step(actions))

    def hidden(self, inputs, *rest):
        inputs[:, RECOMMENDED :: len(NAMES)] = 0
        return inputs, *rest


SHAPED = [FlatAction, EvidenceShaping]
# Each learner's algorithm, policy, wrappers and settings.
PANELS = {
    "Stock networks on the plain observation": {
        "PPO": (PPO, "MultiInputPolicy", SHAPED, STOCK),
        "MaskablePPO": (MaskablePPO, "MultiInputPolicy", [*SHAPED, ActionMasks], STOCK),
        "DQN": (DQN, "MultiInputPolicy", SHAPED, OFF_POLICY),
    },
    "GraphPolicy, and what it needs": {
        "GraphPolicy": (PPO, GraphPolicy, [*SHAPED, GraphInputs], OURS),
        "no shaped reward": (PPO, GraphPolicy, [FlatAction, GraphInputs], OURS | {"gamma": 1.0}),
        "no recommendation": (PPO, GraphPolicy, [*SHAPED, GraphInputs, NoRecommendation], OURS),
        "a flat network": (PPO, "MlpPolicy", [*SHAPED, GraphInputs], STOCK),
    },
}


def played(agent, **options):
    """The mean samples, where a truncated episode counts as the limit, and their share."""
    options = SETTING | STOP | options
    result = evaluate(agent, episodes=EPISODES, seed=VALIDATION, **options)
    return result.stopping_times.mean(), result.truncated.mean()


def learning_curve(algorithm, policy, wrappers, settings, run):
    env = MatchingVecEnv(ENVS, "MatchingMarket-v0", wrappers, **SETTING, **STOP)
    model, curve = algorithm(policy, env, seed=run * SEEDS_APART, **settings), []
    inputs = [wrapper for wrapper in wrappers if wrapper is not EvidenceShaping]

    def measure(*_):
        while model.num_timesteps >= len(curve) * steps / POINTS and len(curve) <= POINTS:
            curve.append(played(model, wrappers=inputs, deterministic=False))
        return True

    model.learn(steps, measure)
    return curve


torch.set_num_threads(1)
figure, colours = Figure(figsize=(9, 4.3), dpi=110, layout="constrained"), iter(range(10))
stops = "verify2", "verify", "mixture"
rivals = {name: min(played(name, stopping=stop)[0] for stop in stops) for name in RIVALS}
print(", ".join(f"{name}: {samples:.0f}" for name, samples in rivals.items()))
for axes, (title, learners) in zip(figure.subplots(1, 2, sharey=True), PANELS.items(), strict=True):
    for name, learner in learners.items():
        curves = np.array([learning_curve(*learner, 1 + n) for n in range(runs)])
        samples, cut = curves[..., 0], curves[..., 1].mean(axis=0)
        print(f"{name}, untrained: {samples[:, 0].round()}, {cut[0]:.0%} truncated")
        print(f"{name}, by run: {samples[:, -1].round()}, {cut[-1]:.0%} truncated", flush=True)
        spent, colour = np.linspace(0, steps / 1000, POINTS + 1), f"C{next(colours)}"
        axes.plot(spent, samples.mean(axis=0), colour, label=name)
        axes.fill_between(spent, samples.min(axis=0), samples.max(axis=0), color=colour, alpha=0.2)
    for name, style in RIVALS.items():
        label = name if "PPO" not in learners else None
        axes.axhline(rivals[name], color="black", linestyle=style, linewidth=1, label=label)
    axes.set(title=title, xlabel="training steps (thousands)", yscale="log")
    axes.set_yticks([250, 500, 1000, 2000], minor=False)
    axes.yaxis.set(major_formatter=ScalarFormatter(), minor_formatter=lambda *_: "")
figure.axes[0].set_ylabel("mean samples (lower is better)")
figure.legend(loc="outside lower center", ncols=5)
figure.savefig("baselines.png")
