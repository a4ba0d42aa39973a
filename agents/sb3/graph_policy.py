"""The graph network as a Stable-Baselines3 policy."""

from __future__ import annotations

from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from torch import Tensor, nn

from matching_gym import Problem
from matching_gym.analysis.graph_inputs import ARMS, FITS, HINT, LIMIT, NAMES, PLAYERS

from ..policies.graph import Graph
from ..policies.graph_network import LAYERS, WIDTH, GraphNetwork, weight_shapes
from ..policies.weights import GRAPH_VERSION
from .base_policy import RULED_OUT, GivesLogits, arrays_of, perceptron

_CRITIC_WIDTH = 64
# Of the first weights, against those that keep a vector's size. These start near nothing.
_GAINS = {"bias": 0.0, "last": 0.05, "back": 0.5, "pool": 0.5, "leader": 0.5, "hears": 0.5}


def _first_weights(name: str, shape: tuple[int, int]) -> nn.Parameter:
    weights = torch.randn(shape) * _GAINS.get(name.split("_")[-1], 1) / shape[0] ** 0.5
    if name.endswith("first"):  # so that hints and settings which training never met do nothing
        weights[HINT : len(NAMES)] = 0
    return nn.Parameter(weights)


class _ActorAndCritic(nn.Module):
    """Stands in SB3's `mlp_extractor` slot, but gives the final logits and value."""

    def __init__(self, actor: list[int], critic: list[int], answers: bool) -> None:
        super().__init__()
        shapes = weight_shapes(actor[0], len(actor), answers)
        self.actor = nn.ParameterDict({n: _first_weights(n, shape) for n, shape in shapes.items()})
        self.critic: Any = perceptron([2 * actor[0], *critic], nn.ReLU, bias=True)

    def network(self) -> GraphNetwork:
        device = self.critic[0].weight.device
        return GraphNetwork(
            dict(self.actor.items()),
            torch,
            lambda values: torch.from_numpy(values).to(device),
            lambda values: values.detach().cpu().numpy(),
            torch.relu_,
        )

    def forward(self, features: Tensor) -> tuple[Tensor, Tensor]:
        """A batch may hold markets of several sizes, each padded at its end."""
        network = self.network()
        pairs = network.unwrap(features).reshape(len(features), -1, len(NAMES))
        sizes = np.exp(pairs[:, 0, PLAYERS : ARMS + 1]).round().astype(np.int64)
        flags = pairs[:, 0, FITS]
        if (flags * (1 - flags)).any() or sizes[0].prod() > pairs.shape[1] or not sizes.all():
            raise ValueError(
                "GraphPolicy reads GraphInputs as they are; give VecNormalize norm_obs=False"
            )
        logits = features.new_full(pairs.shape[:2], RULED_OUT)
        summaries = features.new_zeros(len(pairs), self.critic[0].in_features)
        for players, arms in set(map(tuple, sizes.tolist())):
            rows = np.flatnonzero((sizes == (players, arms)).all(axis=1))
            inputs = pairs[rows, : players * arms].reshape(len(rows), players, arms, -1)
            own, vectors = network.act(network.read(inputs))
            fits = network.wrap(inputs[..., FITS] > 0)
            own = torch.where(fits, own, RULED_OUT).flatten(1)
            logits[rows, : players * arms] = own
            # The critic reads the mean vector, and the one that the actor's choice leads to.
            focus = torch.stack([torch.full_like(own, 1 / (players * arms)), own.softmax(1)], 1)
            summaries[rows] = (focus.detach() @ vectors.flatten(1, 2)).flatten(1)
        return logits, self.critic(summaries)

    def forward_actor(self, features: Tensor, observation: Tensor | None = None) -> Tensor:
        return self(features)[0]

    def forward_critic(self, features: Tensor, observation: Tensor | None = None) -> Tensor:
        return self(features)[1]


class GraphPolicy(GivesLogits):
    """For PPO or A2C, on an env wrapped in `FlatAction` or `SeatBySeat`, and then `GraphInputs`.

    Each pair reads its row and its column, so one set of weights serves any size. It has no
    engineered features and no mask. `net_arch` gives its layers, which must be equally wide.

    Example:
        >>> from matching_agents.learned import GraphPolicy, MatchingVecEnv
        >>> from matching_gym.wrappers import EvidenceShaping, FlatAction, GraphInputs
        >>> from stable_baselines3 import PPO
        >>> env = MatchingVecEnv(8, "MatchingMarket-v0", [FlatAction, EvidenceShaping, GraphInputs])
        >>> model = PPO(GraphPolicy, env, n_steps=16, n_epochs=1, gamma=0.5).learn(128)
    """

    feature_names, feature_limit = NAMES, LIMIT
    usual_widths = {"pi": [WIDTH] * LAYERS, "vf": [_CRITIC_WIDTH]}
    weights_version = GRAPH_VERSION
    fills_rounds = True
    answers = False

    def extractor(self) -> nn.Module:
        actions = self.action_space
        is_flat = isinstance(actions, spaces.Discrete)
        if not (
            is_flat and self.observation_space.shape == (spaces.flatdim(actions) * len(NAMES),)
        ):
            raise ValueError(
                "GraphPolicy needs an env wrapped in FlatAction, or SeatBySeat for rounds, "
                "and then in GraphInputs"
            )
        if len(set(self.widths("pi"))) != 1:
            raise ValueError("GraphPolicy needs a net_arch of layers that are all equally wide")
        if self.ortho_init or self.activation_fn is not nn.ReLU or not self.serves_any_size:
            raise ValueError("GraphPolicy takes no ortho_init, activation_fn or features extractor")
        return _ActorAndCritic(self.widths("pi"), self.widths("vf"), self.answers)

    @property
    def is_usual(self) -> bool:
        return True  # its agent plays layers of any size

    def judge(self, obs: Tensor) -> tuple[Any, Tensor]:
        logits, values = self.mlp_extractor(obs.float())  # which share their layers
        return self._get_action_dist_from_latent(logits), values

    def as_agent(self, problem: Problem) -> Graph:
        return Graph(problem, arrays_of(self.actor))


class AnsweringGraphPolicy(GraphPolicy):
    """With a predictor of the true means, which only labels can train."""

    answers = True
