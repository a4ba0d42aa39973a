"""Anchored Top-Two: work on the weakest challenge, and let the anchors say which pair to sample."""

from matching_gym.core.challenges import anchored_choice
from matching_gym.core.jit import hot
from matching_gym.core.state import State

from .exploration import explore_or_challenge


@hot
def choose(s: State, gamma: float, measure: int) -> tuple[int, int]:
    i, k, is_challenge = explore_or_challenge(s, gamma, measure)
    return anchored_choice(s, i, k) if is_challenge else (i, k)
