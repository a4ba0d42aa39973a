"""The learned network as a Stable-Baselines3 policy."""

from __future__ import annotations

import torch
from gymnasium import spaces
from torch import Tensor, nn

from matching_gym import Problem
from matching_gym.analysis.task_features import ALLOWED, CHOICE, FEATURES, TASK_FEATURE_NAMES

from ..policies.network import WIDTH, Network
from ..policies.weights import FORMAT_VERSION
from .base_policy import RULED_OUT, GivesLogits, arrays_of, perceptron

_CRITIC_WIDTH, _FOCUS, _WORTH = 64, 3.0, TASK_FEATURE_NAMES.index("worth")


def _flags(observation: Tensor, feature: int) -> Tensor:
    """`VecNormalize` leaves a flag that is set above 0, and any other at 0 or below."""
    return observation[:, feature::FEATURES] > 0


class _ActorAndCritic(nn.Module):
    """Stands in SB3's `mlp_extractor` slot, but gives the final logits and value."""

    def __init__(self, actor: list[int], critic: list[int], kind: type[nn.Module]) -> None:
        super().__init__()
        self.actor = perceptron([FEATURES, *actor], kind, bias=False)
        self.critic = perceptron([2 * FEATURES + 1, *critic], kind, bias=True)

    def forward(self, features: Tensor) -> tuple[Tensor, Tensor]:
        return self.forward_actor(features), self.forward_critic(features)

    def forward_actor(self, features: Tensor, observation: Tensor | None = None) -> Tensor:
        is_choice = _flags(features if observation is None else observation, CHOICE)
        choices = is_choice.flatten().nonzero().squeeze(1)  # only these are worth the arithmetic
        logits = self.actor(features.reshape(-1, FEATURES).index_select(0, choices)).squeeze(1)
        # Sizes come from tensors, since a trace would keep a plain number as a constant.
        every = torch.full_like(is_choice.flatten(), RULED_OUT, dtype=logits.dtype)
        return every.index_copy(0, choices, logits).view_as(is_choice)

    def forward_critic(self, features: Tensor, observation: Tensor | None = None) -> Tensor:
        """From two means of the features: over all pairs, and over those most worth a sample."""
        pairs = features.unflatten(1, (-1, FEATURES))
        allowed = _flags(features if observation is None else observation, ALLOWED).to(pairs.dtype)
        weights = torch.stack([allowed, allowed * (_FOCUS * (pairs[..., _WORTH] - 1)).exp()], 1)
        totals = weights.sum(2, keepdim=True)
        means = (weights @ pairs / totals).flatten(1)
        return self.critic(torch.cat([means, totals[:, 1].log() / 2], 1))


class PairPolicy(GivesLogits):
    """For PPO or A2C, on an env wrapped in `FlatAction` or `SeatBySeat`, and then `TaskFeatures`.

    One small network scores each pair from its own features, so the weights serve any market.
    `net_arch` and `activation_fn` change its layers. The mask holds under `VecNormalize`, and under
    a features extractor of your own.

    Example:
        >>> from matching_agents.learned import MatchingVecEnv, PairPolicy
        >>> from matching_gym.wrappers import FlatAction, TaskFeatures
        >>> from stable_baselines3 import PPO
        >>> env = MatchingVecEnv(8, "MatchingBudget-v0", [FlatAction, TaskFeatures], two_sided=True)
        >>> model = PPO(PairPolicy, env, n_steps=16).learn(128)
    """

    feature_names = TASK_FEATURE_NAMES
    usual_widths = {"pi": [WIDTH] * 2, "vf": [_CRITIC_WIDTH] * 2}
    weights_version = FORMAT_VERSION
    fills_rounds = True

    def extractor(self) -> nn.Module:
        actions = self.action_space
        is_flat = isinstance(actions, spaces.Discrete)
        if not (is_flat and self.observation_space.shape == (spaces.flatdim(actions) * FEATURES,)):
            raise ValueError(
                "PairPolicy needs an env wrapped in FlatAction, or SeatBySeat for rounds, "
                "and then in TaskFeatures"
            )
        return _ActorAndCritic(self.widths("pi"), self.widths("vf"), self.activation_fn)

    def as_agent(self, problem: Problem) -> Network:
        return Network(problem, arrays_of(self.actor))
