"""What our Stable-Baselines3 policies share: a network over pairs that gives the final logits."""

from __future__ import annotations

import copy
import itertools
import math
import warnings
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import torch
from gymnasium import spaces
from stable_baselines3.common.distributions import Distribution
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import FlattenExtractor
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from matching_gym import Problem
from matching_gym.envs.spaces import feature_space
from matching_gym.errors import AgentWarning
from matching_gym.storage import PathLike

from ..policies import weights
from ..policies.agent import Policy

RULED_OUT = -1e4  # the logit of a pair that is no choice
# Marks the weights of other layers than the usual ones. Up to 0.6.0, a model could ask for those,
# and be saved with the usual ones.
_OWN_LAYERS = "has_own_layers"
_HIDDEN_GAIN, _LOGIT_GAIN = math.sqrt(2), 0.01  # of `ortho_init`, as in Stable-Baselines3


def activation(kind: type[nn.Module]) -> nn.Module:
    return nn.ReLU(inplace=True) if kind is nn.ReLU else kind()


def perceptron(widths: list[int], kind: type[nn.Module], bias: bool) -> nn.Sequential:
    hidden = ((nn.Linear(*sizes), activation(kind)) for sizes in itertools.pairwise(widths))
    return nn.Sequential(*itertools.chain(*hidden), nn.Linear(widths[-1], 1, bias))


def arrays_of(network: nn.Module) -> weights.Arrays:
    return {name: values.cpu().numpy().copy() for name, values in network.state_dict().items()}


def check_finite(network: nn.Module, what: object) -> None:
    weights.check_finite((values.detach().cpu().numpy() for values in network.parameters()), what)


class GivesLogits(ActorCriticPolicy):
    """A policy whose `extractor` gives the logits and the value, with no layer after them.

    That module also gets the observation, since a features extractor may change the mask's flags.
    """

    feature_names: ClassVar[tuple[str, ...]]
    feature_limit = 1.0
    usual_widths: ClassVar[dict[str, list[int]]]
    weights_version: ClassVar[int]  # of the file that holds its actor
    fills_rounds: ClassVar[bool] = False  # seat by seat, so with the spaces of single samples
    mlp_extractor: Any

    def __init__(
        self,
        observation_space: spaces.Space,
        action_space: spaces.Space,
        lr_schedule: Schedule,
        net_arch: list[int] | dict[str, list[int]] | None = None,
        activation_fn: type[nn.Module] = nn.ReLU,
        ortho_init: bool = False,
        *args: Any,
        **kwargs: Any,
    ) -> None:
        layers = self.usual_widths if net_arch is None else net_arch, activation_fn, ortho_init
        super().__init__(observation_space, action_space, lr_schedule, *layers, *args, **kwargs)

    def extractor(self) -> nn.Module:
        raise NotImplementedError

    def trained_on(self) -> Problem:
        """A problem that has the policy's spaces, which depend on the number of pairs alone."""
        return Problem(1, spaces.flatdim(self.action_space))

    def as_agent(self, problem: Problem) -> Policy:
        """The agent that plays the actor's weights, if the policy `is_usual`."""
        raise NotImplementedError

    def save_actor(self, path: PathLike, record: dict[str, Any]) -> None:
        weights.write_weights(path, arrays_of(self.actor), record, self.weights_version)

    @property
    def actor(self) -> Any:
        return self.mlp_extractor.actor

    def widths(self, part: str) -> list[int]:
        """Of the hidden layers of the actor, `pi`, or of the critic, `vf`."""
        arch = self.net_arch
        return list(arch.get(part, ()) if isinstance(arch, dict) else arch)

    @property
    def serves_any_size(self) -> bool:
        return type(self.features_extractor) is FlattenExtractor

    @property
    def is_usual(self) -> bool:
        """Whether the actor's weights are all that it takes to play this policy."""
        return self.serves_any_size and not hasattr(self, _OWN_LAYERS)

    def _build(self, lr_schedule: Schedule) -> None:
        self.mlp_extractor = self.extractor()
        if self.features_dim != (size := spaces.flatdim(self.observation_space)):
            raise ValueError(
                f"{type(self).__name__} needs a features extractor that gives {size} numbers, "
                f"{len(self.feature_names)} for each pair in turn, and not {self.features_dim}"
            )
        usual = all(self.widths(part) == own for part, own in self.usual_widths.items())
        if not (usual and self.activation_fn is nn.ReLU):
            self.register_buffer(_OWN_LAYERS, torch.ones(()))
        if self.ortho_init:
            self.apply(lambda layer: self.init_weights(layer, _HIDDEN_GAIN))
            for part, gain in (self.actor, _LOGIT_GAIN), (self.mlp_extractor.critic, 1.0):
                self.init_weights([*part.modules()][-1], gain)
        self.action_net = self.value_net = nn.Identity()  # type: ignore[assignment]
        options: dict[str, Any] = self.optimizer_kwargs | {"lr": lr_schedule(1)}
        self.optimizer = self.optimizer_class(self.parameters(), **options)

    def load_state_dict(self, state_dict: Mapping[str, Any], *args: Any, **kwargs: Any) -> Any:
        if hasattr(self, _OWN_LAYERS) and _OWN_LAYERS not in state_dict:
            warnings.warn(
                "these are weights of the usual layers, so net_arch and activation_fn do not apply",
                AgentWarning,
                stacklevel=2,
            )
            delattr(self, _OWN_LAYERS)
            self.net_arch, self.activation_fn = self.usual_widths, nn.ReLU
            device, rate = self.device, self.optimizer.defaults["lr"]
            self._build(lambda _: rate)
            self.to(device)
        return super().load_state_dict(state_dict, *args, **kwargs)

    def resized(self, problem: Problem) -> Self:
        """The same weights, for a market of another size."""
        policy = copy.copy(self)
        policy.observation_space = feature_space(problem, self.feature_names, self.feature_limit)
        policy.action_space = spaces.Discrete(problem.pairs)
        return policy

    def get_distribution(self, obs: Any) -> Distribution:
        logits = self.mlp_extractor.forward_actor(self.pi_features_extractor(obs.float()), obs)
        return self._get_action_dist_from_latent(logits)

    def predict_values(self, obs: Any) -> Tensor:
        return self.mlp_extractor.forward_critic(self.vf_features_extractor(obs.float()), obs)

    def judge(self, obs: Tensor) -> tuple[Distribution, Tensor]:
        """The actor's distribution, and the critic's values."""
        return self.get_distribution(obs), self.predict_values(obs)

    def forward(self, obs: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        distribution, values = self.judge(obs)
        actions = distribution.get_actions(deterministic)
        return actions, values, distribution.log_prob(actions)

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, Tensor | None]:
        distribution, values = self.judge(obs)
        return values, distribution.log_prob(actions), distribution.entropy()
