"""The lower-bound floor of each standard episode."""

import numpy as np

from matching_gym import lower_bound
from matching_gym.core.state import Floats
from matching_gym.markets.sources import MarketSource

ASYMPTOTIC_NOTE = "with several correct answers the floor is only asymptotic: it holds as δ → 0"


def episode_floors(source: MarketSource, seed: int, episodes: range) -> tuple[Floats, bool]:
    """The floors, and whether any of them is only asymptotic."""
    problem = source.problem
    if problem.goal != "stable":
        raise ValueError(f"no floor is known for the goal {problem.goal}")
    bounds = [
        lower_bound(
            source.market(seed, number),
            problem.two_sided,
            epsilon=problem.epsilon,
            rounds=problem.rounds,
        )
        for number in (episodes[:1] if source.is_fixed else episodes)
    ]
    floors = np.resize([bound.floor(problem.delta) for bound in bounds], len(episodes))
    return floors, any(bound.asymptotic_only for bound in bounds)
