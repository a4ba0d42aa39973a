"""From plain PyTorch to a paper's figures, under docs/reference/protocol.md.

It trains a network three times by PPO, and scores the runs as one method on the budget track,
beside the rivals and the same network untrained. It writes the folder plain-torch and report.html,
and needs torch but no RL library.

Usage: python plain_torch.py [UPDATES [EPISODES [TASK ...]]]
"""

import sys
from functools import partial

import gymnasium as gym
import torch
from gymnasium.wrappers.vector import TransformObservation
from torch import nn
from torch.distributions import Categorical

from matching_agents import Bayes, run_suite
from matching_agents.cli import main
from matching_gym import MarketGenerator
from matching_gym.wrappers import (
    TASK_FEATURE_NAMES,
    FlatAction,
    InstabilityShaping,
    SeatBySeat,
    TaskFeatures,
)

FEATURES, CHOICE = len(TASK_FEATURE_NAMES), TASK_FEATURE_NAMES.index("choice")
RUNS, SEEDS_APART = 3, 1_000_000
ENVS, BUDGET, BATCH = 256, 50, 512
LEARNING_RATE, GAE_LAMBDA, CLIP = 3e-3, 0.7, 0.2
# No task of the track has this size.
TRAINING = {"market": MarketGenerator("correlated", 6, 4), "two_sided": True, "budget": BUDGET}


class Network(nn.Module):
    """One small network rates each pair, so the same weights serve a market of any size."""

    def __init__(self):
        super().__init__()
        self.actor = nn.Sequential(nn.Linear(FEATURES, 32), nn.ReLU(), nn.Linear(32, 1))
        self.critic = nn.Sequential(nn.Linear(FEATURES, 32), nn.ReLU(), nn.Linear(32, 1))

    def forward(self, observation):
        pairs = torch.as_tensor(observation).unflatten(-1, (-1, FEATURES))
        logits = self.actor(pairs)[..., 0].masked_fill(pairs[..., CHOICE] == 0, -1e4)
        return logits, self.critic(pairs.mean(-2))[..., 0]


@torch.no_grad()
def play(network, envs, observation):
    """An episode in each env: what was seen and done, and its generalised advantage estimate."""
    steps = []
    for _ in range(BUDGET):
        logits, value = network(seen := torch.as_tensor(observation))
        action = (choice := Categorical(logits=logits)).sample()
        observation, reward, *_ = envs.step(action.numpy())
        steps.append((seen, action, choice.log_prob(action), value, torch.tensor(reward).float()))
    seen, actions, logs, values, advantages = map(torch.stack, zip(*steps, strict=True))
    advantages -= values
    for step in reversed(range(BUDGET - 1)):
        advantages[step] += values[step + 1] + GAE_LAMBDA * advantages[step + 1]
    rollout = seen, actions, logs, advantages / advantages.std(), advantages + values
    return observation, [part.flatten(0, 1) for part in rollout]


def train(run, updates):
    torch.manual_seed(run)
    network = Network()
    optimizer = torch.optim.Adam(network.parameters())
    envs = gym.make_vec("MatchingBudget-v0", ENVS, autoreset_mode="SameStep", **TRAINING)
    # The shaped reward reads the true means, so it is for training alone.
    envs = TaskFeatures(FlatAction(InstabilityShaping(envs)))
    observation, _ = envs.reset(seed=run * SEEDS_APART)  # env i gets this seed plus i
    for update in range(updates):
        observation, rollout = play(network, envs, observation)
        optimizer.param_groups[0]["lr"] = LEARNING_RATE * (1 - update / updates)
        for rows in torch.randperm(ENVS * BUDGET).split(BATCH):
            seen, actions, logs, advantages, returns = (part[rows] for part in rollout)
            logits, values = network(seen)
            ratios = (Categorical(logits=logits).log_prob(actions) - logs).exp()
            gains = torch.min(ratios * advantages, ratios.clamp(1 - CLIP, 1 + CLIP) * advantages)
            optimizer.zero_grad()
            ((returns - values) ** 2 - gains).mean().backward()
            optimizer.step()
    return network


def with_features(env):
    """A wrapper of our own, which adds the features to the plain observation."""
    plain = {}
    keeping = TransformObservation(env, lambda seen: plain.update(seen) or seen)
    return TransformObservation(TaskFeatures(keeping), lambda seen: plain | {"features": seen})


class Policy:
    """It samples as the network says. Its answer is not learned, but borrowed from `bayes`."""

    def __init__(self, network, env):
        self.network, self.recommend = network, Bayes(env).recommend

    @torch.no_grad()
    def predict(self, observation):
        return self.network(observation["features"])[0].argmax(-1).numpy(), None


if __name__ == "__main__":
    updates, episodes = map(int, [*sys.argv[1:3], *["100", "200"][len(sys.argv) - 1 :]])
    torch.set_num_threads(1)
    method = [partial(Policy, train(run, updates)) for run in range(1, RUNS + 1)]
    torch.manual_seed(0)
    agents = {"ppo": method, "untrained": partial(Policy, Network())}
    scores = run_suite(
        agents | {name: name for name in ("att", "bayes", "masked-random")},
        "plain-torch",
        sys.argv[3:] or None,
        episodes,
        overwrite=True,
        track="budget",
        # Each task takes whichever of the first two fits it, so the policy plays rounds as well.
        wrappers=[FlatAction, SeatBySeat, with_features],
    )
    for row in scores.agents:
        low, high = row["score_interval"]
        print(f"{row['agent']}: {row['score']:.2f} [{low:.2f}, {high:.2f}]", end=", ")
        print(f"and {row['env_answer_score']:.2f} with the env's answer")
    main(["report", "plain-torch", "--overwrite"])
