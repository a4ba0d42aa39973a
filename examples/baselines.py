"""Learning curves of stock Stable-Baselines3 and of our network, on one budget task's generator.

Usage: python baselines.py [STEPS [SEEDS]]. It writes baselines.png, and needs the `rl` extra.
"""

import sys

import numpy as np
import torch
from matplotlib.figure import Figure
from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN, PPO

from matching_agents import evaluate
from matching_agents.learned import MatchingVecEnv, PairPolicy
from matching_gym.suite import BUDGET_TASKS
from matching_gym.wrappers import ActionMasks, FlatAction, InstabilityShaping, TaskFeatures

steps, seeds = map(int, [*sys.argv[1:], *["400000", "3"][len(sys.argv) - 1 :]])
TASK, ENVS, POINTS = BUDGET_TASKS["budget-5x5-two"], 64, 4
VALIDATION, SEEDS_APART = 0, 1_000_000  # as in docs/reference/protocol.md
RIVALS = {"att": "--", "bayes": "-.", "masked-random": ":"}
EPISODES = min(1000, steps // 20)
ON_POLICY = {"n_steps": 40, "batch_size": 320, "n_epochs": 2, "gae_lambda": 0.7}
OFF_POLICY = {"train_freq": 2, "batch_size": 128, "buffer_size": 100_000}
OFF_POLICY |= {"target_update_interval": 5000, "exploration_fraction": 0.5}
# Each one's algorithm, policy if it is not SB3's default, and settings.
LEARNERS = {
    "PPO": (PPO, None, ON_POLICY | {"learning_rate": 1e-3}),
    "MaskablePPO": (MaskablePPO, None, ON_POLICY | {"learning_rate": 1e-3}),
    "DQN": (DQN, None, OFF_POLICY | {"learning_rate": 5e-4}),
    "PPO with PairPolicy": (PPO, PairPolicy, ON_POLICY | {"learning_rate": 3e-3}),
}


def instability(agent, **options):
    result = evaluate(agent, **TASK.env_arguments, episodes=EPISODES, seed=VALIDATION, **options)
    return result.instability.mean()


def learning_curve(name, on_features, run):
    algorithm, policy, settings = LEARNERS[name]
    wrappers = [InstabilityShaping, FlatAction] + [TaskFeatures] * on_features + [ActionMasks]
    env = MatchingVecEnv(ENVS, TASK.env_id, wrappers)
    policy = policy or ("MlpPolicy" if on_features else "MultiInputPolicy")
    model, curve = algorithm(policy, env, gamma=1.0, seed=run * SEEDS_APART, **settings), []

    def measure(*_):
        if model.num_timesteps >= len(curve) * steps / POINTS and len(curve) <= POINTS:
            # A stock policy gets the better of its likeliest action and its draws.
            ways = [True] if policy is PairPolicy else [True, False]
            curve.append(min(instability(model, deterministic=way) for way in ways))
        return True

    model.learn(steps, measure)
    return curve


torch.set_num_threads(1)
figure = Figure(figsize=(9, 4.1), dpi=110, layout="constrained")
rivals = {name: instability(name) for name in RIVALS}
print(", ".join(f"{name}: {left:.3f}" for name, left in rivals.items()))
for on_features, axes in enumerate(figure.subplots(1, 2, sharey=True)):
    inputs = ["the plain observation", "TaskFeatures"][on_features]
    for number, name in enumerate(list(LEARNERS)[: 3 + on_features]):
        curves = np.array([learning_curve(name, on_features, 1 + n) for n in range(seeds)])
        print(f"{name} on {inputs}, by seed: {curves[:, -1].round(3)}", flush=True)
        spent = np.linspace(0, steps / 1000, POINTS + 1)
        axes.plot(spent, curves.mean(axis=0), f"C{number}", label=name)
        axes.fill_between(
            spent, curves.min(axis=0), curves.max(axis=0), color=f"C{number}", alpha=0.2
        )
    for name, style in RIVALS.items():
        axes.axhline(rivals[name], color="black", linestyle=style, linewidth=1, label=name)
    axes.set(title=f"On {inputs}", xlabel="training steps (thousands)", ylim=(0, None))
    axes.set_ylabel("" if on_features else "mean instability (lower is better)")
figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4)
figure.savefig("baselines.png")
