"""The equivariant network as a Stable-Baselines3 policy."""

from __future__ import annotations

import copy
from typing import Any, Self

from gymnasium import spaces
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from matching_gym import Problem
from matching_gym.analysis.features import FEATURE_NAMES

from .gives_logits import GivesLogits
from .network import WIDTHS, PairNetwork


class _ActorAndCritic(nn.Module):
    """Stands in SB3's `mlp_extractor` slot, but gives the final logits and value."""

    def __init__(self, shape: tuple[int, int], actor: PairNetwork, critic: PairNetwork) -> None:
        super().__init__()
        self.shape, self.actor, self.critic = shape, actor, critic

    def forward(self, features: Tensor) -> tuple[Tensor, Tensor]:
        return self.forward_actor(features), self.forward_critic(features)

    def forward_actor(self, features: Tensor, observation: Tensor | None = None) -> Tensor:
        return self.actor.logits(features.unflatten(1, (*self.shape, -1)), observation)

    def forward_critic(self, features: Tensor, observation: Tensor | None = None) -> Tensor:
        # The samples still to come are a sum over the pairs.
        return self.critic(features.unflatten(1, (*self.shape, -1))).sum(1, keepdim=True) / 10


class EquivariantPolicy(GivesLogits):
    """For PPO or A2C on an env wrapped in `FlatAction` and `PairFeatures`.

    Pass `policy_kwargs={"shape": (players, arms)}`. The weights do not depend on the shape.
    """

    feature_names = FEATURE_NAMES
    usual_widths = {"pi": [*WIDTHS], "vf": [*WIDTHS[:-1]]}

    def __init__(
        self,
        observation_space: spaces.Space,
        action_space: spaces.Space,
        lr_schedule: Schedule,
        shape: tuple[int, int] = (5, 5),
        **kwargs: Any,
    ) -> None:
        self.shape = shape[0], shape[1]
        pairs = shape[0] * shape[1]
        features = (pairs * len(FEATURE_NAMES),)
        if observation_space.shape != features or action_space != spaces.Discrete(pairs):
            raise ValueError(
                f"EquivariantPolicy with shape {self.shape} needs a market of that shape, wrapped "
                "in FlatAction and PairFeatures; set policy_kwargs={'shape': (players, arms)}"
            )
        super().__init__(observation_space, action_space, lr_schedule, **kwargs)

    def extractor(self) -> nn.Module:
        parts = (PairNetwork(self.widths(part), self.activation_fn) for part in ("pi", "vf"))
        return _ActorAndCritic(self.shape, *parts)

    def resized(self, problem: Problem) -> Self:
        policy = super().resized(problem)
        policy._modules, policy.shape = copy.copy(self._modules), problem.shape
        policy.mlp_extractor = _ActorAndCritic(problem.shape, self.actor, self.mlp_extractor.critic)
        return policy

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | {"shape": self.shape}
