"""The environments in which a step plays a whole matching."""

from typing import Any

import numpy as np

from ..core.state import Ints
from .single import MatchingMarketEnv
from .spaces import check_proposals
from .vector import MatchingMarketVectorEnv
from .views import Observation


class MatchingRoundsEnv(MatchingMarketEnv):
    """`MatchingMarketEnv` with a round as its step: the same arguments, observations and draws.

    ## Action space
    `MultiDiscrete([K + 1] * M)`: each player's arm, or K (or -1) for none. Every action is valid.
    An arm with too many proposers seats its favourites: by its known ranks one-sided, and
    two-sided by its empirical means, with the unsampled last and ties to the lower index.

    ## Rewards
    -1 a round. The stopping rule is tested once, after the whole round.

    ## Info
    As for `MatchingMarketEnv`, but `player_reward` and `arm_reward` have an entry for each player,
    and `seated` says who was sampled.
    """

    plays_rounds = True

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        proposals = check_proposals(action, (), self.problem)[None]
        if not self._running:
            return self._step_outside_episode()
        stopped, outcome = self.episodes.step(proposals, np.ones(1, np.bool_))
        observation, info = self._observe(outcome)
        self._running, self._correct = not stopped[0], info["correct"]
        return observation, -1.0, bool(stopped[0]), False, info


class MatchingRoundsVectorEnv(MatchingMarketVectorEnv):
    """`num_envs` copies of `MatchingRoundsEnv`, stepped in one compiled call."""

    plays_rounds = True

    def _checked(self, actions: Any) -> Ints:
        return check_proposals(actions, self._steps.shape, self.problem)
