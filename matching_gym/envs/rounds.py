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
    """

    plays_rounds = True


class MatchingRoundsVectorEnv(MatchingMarketVectorEnv):
    """`num_envs` copies of `MatchingRoundsEnv`, stepped in one compiled call."""

    plays_rounds = True
