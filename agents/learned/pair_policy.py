"""The learned network as a Stable-Baselines3 policy."""

from typing import Any

import torch
from gymnasium import spaces
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from matching_gym.analysis.task_features import ALLOWED, CHOICE, FEATURES, TASK_FEATURE_NAMES

from ..rules.network import WIDTH

RULED_OUT = -1e4  # the logit of a pair that is no choice
_CRITIC_WIDTH, _FOCUS, _WORTH = 64, 3.0, TASK_FEATURE_NAMES.index("worth")


class _ActorAndCritic(nn.Module):
    """Stands in SB3's `mlp_extractor` slot, but gives the final logits and value."""

    def __init__(self) -> None:
        super().__init__()
        self.actor = nn.Sequential(
            nn.Linear(FEATURES, WIDTH),
            nn.ReLU(inplace=True),
            nn.Linear(WIDTH, WIDTH),
            nn.ReLU(inplace=True),
            nn.Linear(WIDTH, 1, bias=False),
        )
        self.critic = nn.Sequential(
            nn.Linear(2 * FEATURES + 1, _CRITIC_WIDTH),
            nn.ReLU(inplace=True),
            nn.Linear(_CRITIC_WIDTH, _CRITIC_WIDTH),
            nn.ReLU(inplace=True),
            nn.Linear(_CRITIC_WIDTH, 1),
        )

    def forward(self, features: Tensor) -> tuple[Tensor, Tensor]:
        return self.forward_actor(features), self.forward_critic(features)

    def forward_actor(self, features: Tensor) -> Tensor:
        pairs = features.reshape(-1, FEATURES)
        choices = pairs[:, CHOICE].nonzero().squeeze(1)  # only these are worth the arithmetic
        logits = self.actor(pairs.index_select(0, choices)).squeeze(1)
        every = logits.new_full((len(pairs),), RULED_OUT).index_copy(0, choices, logits)
        return every.view(len(features), -1)

    def forward_critic(self, features: Tensor) -> Tensor:
        """From two means of the features: over all pairs, and over those most worth a sample."""
        pairs = features.unflatten(1, (-1, FEATURES))
        allowed = pairs[..., ALLOWED]
        weights = torch.stack([allowed, allowed * (_FOCUS * (pairs[..., _WORTH] - 1)).exp()], 1)
        totals = weights.sum(2, keepdim=True)
        means = (weights @ pairs / totals).flatten(1)
        return self.critic(torch.cat([means, totals[:, 1].log() / 2], 1))


class GivesLogits(ActorCriticPolicy):
    """A policy whose `extractor` gives the logits and the value, with no layer after them."""

    def extractor(self) -> nn.Module:
        raise NotImplementedError

    @property
    def actor(self) -> Any:
        return self.mlp_extractor.actor

    def _build(self, lr_schedule: Schedule) -> None:
        self.mlp_extractor = self.extractor()  # type: ignore[assignment]
        self.action_net = self.value_net = nn.Identity()  # type: ignore[assignment]
        options: dict[str, Any] = self.optimizer_kwargs | {"lr": lr_schedule(1)}
        self.optimizer = self.optimizer_class(self.parameters(), **options)


class PairPolicy(GivesLogits):
    """For PPO or A2C, on an env wrapped in `FlatAction` or `SeatBySeat`, and then `TaskFeatures`.

    One small network scores each pair from its own features, so the weights serve any market.

    Example:
        >>> from matching_agents.learned import MatchingVecEnv, PairPolicy
        >>> from matching_gym.wrappers import FlatAction, TaskFeatures
        >>> from stable_baselines3 import PPO
        >>> env = MatchingVecEnv(8, "MatchingBudget-v0", [FlatAction, TaskFeatures], two_sided=True)
        >>> model = PPO(PairPolicy, env, n_steps=16).learn(128)
    """

    def extractor(self) -> nn.Module:
        actions = self.action_space
        is_flat = isinstance(actions, spaces.Discrete)
        if not (is_flat and self.observation_space.shape == (spaces.flatdim(actions) * FEATURES,)):
            raise ValueError(
                "PairPolicy needs an env wrapped in FlatAction, or SeatBySeat for rounds, "
                "and then in TaskFeatures"
            )
        return _ActorAndCritic()
