"""The environments in which a step plays a whole matching."""

from .single import MatchingMarketEnv
from .vector import MatchingMarketVectorEnv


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

    ## Example
    >>> import gymnasium as gym
    >>> env = gym.make("matching_gym:MatchingRounds-v0", two_sided=True, stopping="verify2")
    >>> observation, info = env.reset(seed=0)
    >>> observation, *_ = env.step([0, 1, 2, 3, -1])
    >>> print(observation["counts"].sum())
    4.0
    """

    plays_rounds = True


class MatchingRoundsVectorEnv(MatchingMarketVectorEnv):
    """`num_envs` copies of `MatchingRoundsEnv`, stepped in one compiled call.

    Example:
        >>> import gymnasium as gym
        >>> gym.make_vec("matching_gym:MatchingRounds-v0", num_envs=8).action_space.shape
        (8, 5)
    """

    plays_rounds = True
