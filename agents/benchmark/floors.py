"""The lower-bound floor of each standard episode."""

import numpy as np

from matching_gym import lower_bound
from matching_gym.core.state import Floats
from matching_gym.markets.sources import MarketSource


def episode_floors(source: MarketSource, seed: int, episodes: range) -> Floats:
    problem = source.problem
    floors = [
        lower_bound(source.market(seed, number), problem.two_sided, epsilon=problem.epsilon).floor(
            problem.delta
        )
        for number in (episodes[:1] if source.is_fixed else episodes)
    ]
    return np.resize(floors, len(episodes))
