"""The equivariant network, which `PairPolicy` supersedes: its policy, its weights and its agent."""

from __future__ import annotations

import copy
import hashlib
import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from matching_gym import Problem
from matching_gym.analysis.tracker import Tracker
from matching_gym.core.state import Floats, Ints
from matching_gym.envs.episodes import Observation
from matching_gym.envs.spaces import unflatten_actions
from matching_gym.errors import FormatError
from matching_gym.problem import EnvLike, problem_of
from matching_gym.storage import PathLike
from matching_gym.wrappers.legacy import FEATURE_NAMES, pair_features

from ..policies.weights import EQUIVARIANT_VERSION, read_weights, warn_of_another_task
from ..sb3.base_policy import RULED_OUT, GivesLogits, activation, check_finite

_USEFUL = FEATURE_NAMES.index("useful")
_WIDTHS = 32, 32, 32


class _Exchange(nn.Module):
    """Updates each pair from itself and from the maxima of its row, its column and the market."""

    def __init__(self, inputs: int, outputs: int, kind: type[nn.Module]) -> None:
        super().__init__()
        self.own, self.activation = nn.Linear(inputs, outputs), activation(kind)
        self.row, self.column, self.market = (nn.Linear(inputs, outputs, False) for _ in range(3))

    def forward(self, pairs: Tensor) -> Tensor:
        rows, columns = pairs.amax(2, keepdim=True), pairs.amax(1, keepdim=True)
        mixed = self.own(pairs)
        mixed += self.row(rows) + self.market(rows.amax(1, keepdim=True))
        mixed += self.column(columns)
        return getattr(self, "activation", torch.relu)(mixed)  # a pickle of 0.6.0 has none


class PairNetwork(nn.Module):
    """Gives each pair of (batch, players, arms, features) a number, whatever their labels."""

    def __init__(self, widths: Sequence[int] = _WIDTHS, kind: type[nn.Module] = nn.ReLU) -> None:
        super().__init__()
        first = [nn.Linear(len(FEATURE_NAMES), widths[0]), activation(kind)] if widths else []
        self.layers = nn.Sequential(
            *first,
            *(_Exchange(*sizes, kind) for sizes in itertools.pairwise(widths)),
            nn.Linear(widths[-1] if widths else len(FEATURE_NAMES), 1),
        )

    def forward(self, features: Tensor) -> Tensor:
        return self.layers(features).flatten(1)

    def logits(self, features: Tensor, observation: Tensor | None = None) -> Tensor:
        """The output as flat action logits, with the pairs that are not `useful` ruled out."""
        flags = (features if observation is None else observation).flatten(1)
        return torch.where(flags[:, _USEFUL :: len(FEATURE_NAMES)] > 0, self(features), RULED_OUT)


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
    usual_widths = {"pi": [*_WIDTHS], "vf": [*_WIDTHS[:-1]]}
    weights_version = EQUIVARIANT_VERSION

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

    def as_agent(self, problem: Problem) -> Equivariant:
        return Equivariant(problem, self.actor)

    def resized(self, problem: Problem) -> Self:
        policy = super().resized(problem)
        policy._modules, policy.shape = copy.copy(self._modules), problem.shape
        policy.mlp_extractor = _ActorAndCritic(problem.shape, self.actor, self.mlp_extractor.critic)
        return policy

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | {"shape": self.shape}


def shipped_weights(two_sided: bool) -> Path:
    return Path(__file__).with_name(f"{'two' if two_sided else 'one'}-sided.safetensors")


def load_weights(path: PathLike) -> tuple[PairNetwork, dict[str, Any]]:
    """An equivariant actor, and the record of the settings that made it."""
    actor, (arrays, record) = PairNetwork(), read_weights(path)
    try:
        actor.load_state_dict({name: torch.tensor(values) for name, values in arrays.items()})
    except RuntimeError as error:
        raise FormatError(f"cannot read the weights in {path}: {error}") from None
    return actor, record


def _coins_of(observation: Observation) -> Floats:
    """A uniform number for each row, which depends on that row alone."""
    tables = [np.atleast_2d(observation[key]) for key in ("counts", "player_means")]
    rows = np.concatenate(tables, axis=1, dtype="<f8")
    digests = b"".join(hashlib.blake2b(row.tobytes(), digest_size=8).digest() for row in rows)
    return ((np.frombuffer(digests, "<u8") >> 12) + 0.5) / 2.0**52


class Equivariant:
    """Plays the network from a file of its weights, by default the shipped one for the sides."""

    stateless = True

    def __init__(
        self, env: EnvLike, weights: PathLike | PairNetwork | None = None, *, seed: int | None = 0
    ) -> None:
        self.problem = problem_of(env)
        if self.problem.rounds:
            raise ValueError("this model picks one pair at a time, so it does not play rounds")
        self._tracker, self._rng = Tracker(self.problem), np.random.default_rng(seed)
        self.record: dict[str, Any] = {}
        if isinstance(weights, PairNetwork):
            check_finite(weights, "the model")
            self._actor = weights
        else:
            path = weights or shipped_weights(self.problem.two_sided)
            self._actor, self.record = load_weights(path)
            warn_of_another_task(self.record if weights else {}, self.problem)

    def predict(
        self,
        observation: Observation,
        state: object = None,
        episode_start: object = None,
        deterministic: bool = True,
    ) -> tuple[Ints, None]:
        """The next `[player, arm]`, for one observation or for each of a batch.

        It always draws from the policy, since that is what PPO trained and the likeliest action
        can repeat for ever. With `deterministic`, the draw is a function of the observation.
        """
        features = pair_features(self._tracker, observation)
        batch = features.shape[:-1]
        tables = torch.from_numpy(features).reshape(*(batch or (1,)), *self.problem.shape, -1)
        with torch.inference_mode():
            device = next(self._actor.parameters()).device
            logits = self._actor.logits(tables.to(device)).cpu().numpy()
        if deterministic:
            chances = np.exp(logits - logits.max(axis=1, keepdims=True)).cumsum(axis=1, dtype=float)
            pairs = (chances < _coins_of(observation)[:, None] * chances[:, -1:]).sum(axis=1)
        else:
            pairs = (logits + self._rng.gumbel(size=logits.shape)).argmax(axis=1)
        return unflatten_actions(pairs.reshape(batch), batch, self.problem), None
