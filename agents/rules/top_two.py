"""Top-Two: work on the weakest challenge, and let coins say which pair to sample."""

from matching_gym.core.jit import inner
from matching_gym.core.rewards import derive, uniform
from matching_gym.core.state import BOTH, PLAYER, Floats, State

from .exploration import explore_or_challenge
from .urgency import INDEX


@inner
def choose(s: State, parameters: Floats) -> tuple[int, int]:
    """`parameters` is gamma, then beta by player, alpha by arm and the side's coin by pair."""
    i, k, is_challenge = explore_or_challenge(s, parameters[0], INDEX)
    if not is_challenge:
        return i, k
    beta, alpha, side = 1, 1 + s.players, 1 + s.players + s.arms
    pair = i * s.arms + k
    sides = s.sides[pair]
    side_coin = uniform(derive(s.coin_key, 2 * s.samples))
    leader_coin = uniform(derive(s.coin_key, 2 * s.samples + 1))
    if sides == PLAYER or (sides == BOTH and side_coin < parameters[side + pair]):
        return (i, s.arm_of[i]) if leader_coin < parameters[beta + i] else (i, k)
    return (s.holder_of[k], k) if leader_coin < parameters[alpha + k] else (i, k)
