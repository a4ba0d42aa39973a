"""Uniform: every pair in turn, or at random."""

from matching_gym import checks
from matching_gym._compiler import FixedInt, hot
from matching_gym.core.randomness import derive, uniform
from matching_gym.core.state import State
from matching_gym.problem import EnvLike

from .agent import Agent
from .sampler import Sampler


class UniformSampler(Sampler):
    at_random: FixedInt

    @hot
    def choose(self, s: State) -> int:
        turn, pairs = s.samples, s.allowed_count if s.has_seats else s.pairs
        if self.at_random:
            turn = int(uniform(derive(self.coin_key, s.samples)) * pairs)
        return s.allowed_pairs[turn % pairs] if s.has_seats else turn % pairs

    @hot
    def prioritise(self, s: State) -> None:
        for pair in range(s.pairs):
            # Among equals, the diagonals come in turn, as those fill whole rounds.
            i, k = divmod(pair, s.arms)
            self.priorities[pair] = -s.counts[pair] - (k - i) % s.arms / s.arms
            if self.at_random:
                self.priorities[pair] = uniform(derive(self.coin_key, s.samples * s.pairs + pair))


class Uniform(Agent):
    """Round-robin over all pairs, or with `random=True` a uniform draw.

    Example:
        >>> from matching_agents import Uniform, evaluate
        >>> result = evaluate(Uniform, "serial", True, stopping="verify2", episodes=10)
        >>> print(result.correct.all())
        True
    """

    sampler = UniformSampler

    def __init__(self, env: EnvLike, random: bool = False, *, seed: int | None = None) -> None:
        super().__init__(env, seed=seed)
        self.tosses_coins = checks.flag("random", random)
        self.parameters = {"at_random": random}
