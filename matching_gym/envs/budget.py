"""The environments in which a budget ends the episode."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..core.state import Bools, Floats
from .single import MatchingMarketEnv, Step
from .vector import MatchingMarketVectorEnv

DEFAULT_BUDGET = 100


class MatchingBudgetEnv(MatchingMarketEnv):
    """Leave a matching that is as nearly stable as possible, after a fixed number of steps.

    **There is no delta guarantee.** `terminated` says only that the budget is spent.

    ## Action space
    That of `MatchingMarketEnv`, or with `rounds=True` that of `MatchingRoundsEnv`.

    ## Observation space
    That of `MatchingMarketEnv`, all as floats, and `budget_left`: the steps that remain.

    ## Rewards
    0, and at the last step minus the recommendation's *instability*: the most that any pair would
    gain on every learning side by leaving it. `InstabilityShaping` spreads this over the episode.

    ## Arguments
    - `budget`: the number of steps, which are samples or rounds.
    - `rounds`: whether a step plays a whole matching.
    - Those of `MatchingMarketEnv`, but for a `goal`. `stopping`, `delta` and `epsilon` end nothing
      here. They say how the recommendation is kept, and which challenges agents see as open, and
      `info["correct"]` is within `epsilon`. Ties are allowed.

    ## Example
    >>> import gymnasium as gym
    >>> env = gym.make("matching_gym:MatchingBudget-v0", two_sided=True, budget=40)
    >>> observation, info = env.reset(seed=0)
    >>> observation, *_ = env.step([0, 2])
    >>> print(observation["budget_left"])
    [39.]
    """

    def __init__(
        self, *args: Any, budget: int = DEFAULT_BUDGET, rounds: bool = False, **kwargs: Any
    ) -> None:
        self._budget, self.plays_rounds = checks.budget(budget), rounds
        super().__init__(*args, **kwargs)

    def step(self, action: ArrayLike) -> Step:
        was_running = self._running
        observation, _, terminated, truncated, info = super().step(action)
        reward = 0.0 - float(self.instability()[0]) if terminated and was_running else 0.0
        return observation, reward, terminated, truncated, info


class MatchingBudgetVectorEnv(MatchingMarketVectorEnv):
    """`num_envs` copies of `MatchingBudgetEnv`, stepped in one compiled call.

    Example:
        >>> import gymnasium as gym
        >>> gym.make_vec("matching_gym:MatchingBudget-v0", num_envs=8, budget=40).action_space.shape
        (8, 2)
    """

    def __init__(
        self, *args: Any, budget: int = DEFAULT_BUDGET, rounds: bool = False, **kwargs: Any
    ) -> None:
        self._budget, self.plays_rounds = checks.budget(budget), rounds
        super().__init__(*args, **kwargs)

    def _rewards(self, active: Bools, terminated: Bools) -> Floats:
        if not terminated.any():
            return np.zeros(len(active))
        return np.where(terminated, 0.0 - self.instability(), 0.0)
