"""Agents that choose within the mask of `Survey`, and the one that does so at random."""

import math

from matching_gym._compiler import hot, inner
from matching_gym.analysis.survey import Survey
from matching_gym.core.state import PairInts, State
from matching_gym.problem import EnvLike

from .agent import Agent
from .sampler import Sampler, look_around_ties

_AFTERWARDS = 1e6  # far beyond any score


class MaskedSampler(Survey, Sampler[State]):
    """Takes the choice with the highest `score`. A round takes the other pairs after those."""

    # Of more choices than this, a step scores every n-th, starting from another one each time.
    most_scored = 2**62
    choices: PairInts

    @hot
    def begin(self, s: State) -> None:
        self.survey(s)

    def score(self, s: State, pair: int) -> float:
        raise NotImplementedError

    @inner
    def choose(self, s: State) -> int:
        self.begin(s)
        count = 0
        for pair in range(s.pairs):
            self.choices[count] = pair
            count += self.is_choice(s, pair)
        stride = 1 + (count - 1) // self.most_scored
        best, highest = self.choices[0], -math.inf
        for n in range(s.samples % stride, count, stride):
            score = self.score(s, self.choices[n])
            if score > highest:
                best, highest = self.choices[n], score
        return best

    @inner
    def prioritise(self, s: State) -> None:
        self.begin(s)
        for pair in range(s.pairs):
            score = self.score(s, pair) if s.allows(pair) else -math.inf
            self.priorities[pair] = score if self.is_choice(s, pair) else score - _AFTERWARDS
        if not s.step_budget:
            look_around_ties(self, s)


class MaskedRandomSampler(MaskedSampler):
    @hot
    def score(self, s: State, pair: int) -> float:
        return self.coin(s, pair)


class MaskedRandom(Agent):
    """Draws a pair within the mask of `learned`, and so shows what that mask alone gives.

    A budget has no mask, so there it draws among all the allowed pairs.
    """

    sampler = MaskedRandomSampler
    tosses_coins = True

    def _bind(self, env: EnvLike) -> None:
        super()._bind(env)
        self.parameters = Survey.constants(self.problem)
