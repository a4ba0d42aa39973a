"""Everything that needs Stable-Baselines3 or torch: the `rl` extra."""

from ..extras import require

require("rl", "matching_agents.learned")

from ..legacy.equivariant import EquivariantPolicy, Learned  # noqa: E402
from ..sb3.pair_policy import PairPolicy  # noqa: E402
from ..sb3.vec_env import MatchingVecEnv  # noqa: E402

__all__ = ["EquivariantPolicy", "Learned", "MatchingVecEnv", "PairPolicy"]
