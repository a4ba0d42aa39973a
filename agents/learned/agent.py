"""The `learned` agent."""

import hashlib
from typing import Any

import numpy as np
import torch

from matching_gym.analysis.features import pair_features
from matching_gym.analysis.tracker import Tracker
from matching_gym.core.state import Floats, Ints
from matching_gym.envs.spaces import unflatten_actions
from matching_gym.problem import problem_of
from matching_gym.storage import PathLike

from ..loading import is_compiled, resolve
from ..rules.network import Network
from ..weights import is_equivariant, warn_of_another_task
from .network import PairNetwork
from .weights import check_finite, load_weights, shipped_weights


def _coins_of(observation: Any) -> Floats:
    """A uniform number for each row, which depends on that row alone."""
    tables = [np.atleast_2d(observation[key]) for key in ("counts", "player_means")]
    rows = np.concatenate(tables, axis=1, dtype="<f8")
    digests = b"".join(hashlib.blake2b(row.tobytes(), digest_size=8).digest() for row in rows)
    return ((np.frombuffer(digests, "<u8") >> 12) + 0.5) / 2.0**52


class Learned:
    """A trained policy, on raw observations of a market of any size.

    Args:
        env: As for the other agents.
        weights: A `.safetensors` file that `train` wrote; by default the agent `learned`.
        seed: Seeds the draws of `predict(deterministic=False)`.

    `record` holds the command, seed and steps that made the weights. This class itself runs only
    `EquivariantPolicy`'s network. Any other is compiled, and you get that agent in its place.

    Example:
        >>> import gymnasium as gym
        >>> from matching_agents.learned import Learned
        >>> env = gym.make("MatchingBudget-v0", two_sided=True, budget=40)
        >>> observation, info = env.reset(seed=0)
        >>> action, _ = Learned(env).predict(observation)
        >>> env.action_space.contains(action)
        True
    """

    stateless = True

    def __new__(cls, env: Any = None, weights: Any = None, *, seed: int | None = 0) -> Any:
        if env is not None and weights is None:
            if is_compiled(shipped := resolve("learned", problem_of(env))):
                return shipped(env)
        elif env is not None and not isinstance(weights, PairNetwork):
            if not is_equivariant(weights):
                return Network(env, weights)
        return super().__new__(cls)

    def __init__(
        self, env: Any, weights: PathLike | PairNetwork | None = None, *, seed: int | None = 0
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
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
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
