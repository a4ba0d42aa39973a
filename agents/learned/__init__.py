"""Everything that needs Stable-Baselines3 or torch: the `rl` extra."""

from ..extras import require

require("rl", "matching_agents.learned")

from .agent import Learned  # noqa: E402
from .pair_policy import PairPolicy  # noqa: E402
from .policy import EquivariantPolicy  # noqa: E402
from .vec_env import MatchingVecEnv  # noqa: E402

__all__ = ["EquivariantPolicy", "Learned", "MatchingVecEnv", "PairPolicy"]
