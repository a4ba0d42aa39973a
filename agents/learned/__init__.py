"""Training, and the public names that need Stable-Baselines3 or torch: the `rl` extra."""

# ruff: noqa: E402
from ..extras import require

require("rl", "matching_agents.learned")

from matching_gym.problem import EnvLike, problem_of
from matching_gym.storage import PathLike

from ..legacy.equivariant import Equivariant, EquivariantPolicy, PairNetwork
from ..loading import is_compiled, network_of, resolve
from ..policies.agent import Policy
from ..policies.weights import is_equivariant
from ..sb3.graph_policy import GraphPolicy
from ..sb3.pair_policy import PairPolicy
from ..sb3.vec_env import MatchingVecEnv

__all__ = ["EquivariantPolicy", "GraphPolicy", "Learned", "MatchingVecEnv", "PairPolicy"]


class Learned(Equivariant):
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

    def __new__(  # type: ignore[misc]
        cls,
        env: EnvLike | None = None,  # a copy or a pickle gives none
        weights: PathLike | PairNetwork | None = None,
        *,
        seed: int | None = 0,
    ) -> Policy:
        if env is None or isinstance(weights, PairNetwork):
            return super().__new__(cls)
        if weights is not None:
            return (
                super().__new__(cls)
                if is_equivariant(weights)
                else network_of(weights)(env, weights)
            )
        shipped = resolve("learned", problem_of(env))
        return shipped(env) if is_compiled(shipped) else super().__new__(cls)
