"""Uniform: every pair in turn, or at random."""

from matching_gym.core.jit import hot
from matching_gym.core.rewards import derive, uniform
from matching_gym.core.state import State


@hot
def choose(s: State, at_random: bool) -> tuple[int, int]:
    turn = int(uniform(derive(s.coin_key, s.samples)) * s.pairs) if at_random else s.samples
    return divmod(turn % s.pairs, s.arms)
