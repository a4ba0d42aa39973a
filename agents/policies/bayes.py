"""Bayes: on a budget, sample where most is at stake, and give the answer of least risk.

Both rest on the normal model of `Beliefs`. The constants were chosen on generated markets, of
other sizes than the benchmark's.
"""

import functools
import math
from collections.abc import Mapping
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from matching_gym import Problem
from matching_gym._compiler import Rows, entry, hot, inner
from matching_gym.analysis.beliefs import Beliefs, chance_of_gain, likely_gain, players_part
from matching_gym.core.matching.acceptance import propose_by_arms, sort_best_first
from matching_gym.core.matching.recommendation import seating
from matching_gym.core.needs import rarest
from matching_gym.core.state import (
    ArmInts,
    Floats,
    Ints,
    PairFloats,
    PairInts,
    PlayerFloats,
    PlayerInts,
    State,
)
from matching_gym.markets.stability import deferred_acceptance, instabilities
from matching_gym.problem import EnvLike
from matching_gym.problem.building import sizes

from .sampler import Sampler
from .stop_aware import StopAware

# Leads count as so much surer than they are, since the budget cannot settle every long shot.
_BOLDNESS = 1.35
# The answer's draws from the posterior: at most so many, with at most so many pairs between them.
_MOST_DRAWS, _PAIRS_DRAWN = 200, 4_000_000
# Each so many draws give a candidate, after they are pulled towards the expected means.
_DRAWS_A_CANDIDATE, _PULL = 4, 0.5
Doubt = TypeVar("Doubt", float, Floats)


@hot
def share_removed(own: Doubt, other: Doubt) -> Doubt:
    """Of a comparison's variance, by one more sample of the pair whose variance is `own`."""
    return own * own / ((1.0 + own) * (own + other))


class BothSides(Beliefs):
    @inner
    def believe_both(self, s: State) -> None:
        """One-sided, the arms' ranks stand in for their means, and are in no doubt."""
        for side in range(1 + s.two_sided):
            self.believe(s, side)
        for stream in range(s.pairs, s.pairs * (2 - s.two_sided)):
            self.beliefs[stream], self.doubts[stream] = s.scores[stream], 0.0


class BayesSampler(BothSides, Sampler[State]):
    """Each pair that could block the believed matching has a *risk*: its expected squared gain.

    The square stands in for the greatest gain, which is what counts. A pair's *stake* is the risk
    of every comparison that it is in, times the share of that one's variance that a sample removes.
    """

    stakes: PairFloats
    believed_arm: PlayerInts
    doubtful_holder: ArmInts  # as a pair, or -1 if the arm has a free seat
    arm_orders: PairInts
    arm_space: ArmInts
    player_space: PlayerFloats

    @hot
    def match_beliefs(self, s: State) -> None:
        """Deferred acceptance on the expected means."""
        keys, order, space = self.player_space, self.arm_orders, self.arm_space
        for k in range(s.arms):
            for i in range(s.players):
                keys[i] = self.beliefs[s.pairs + i * s.arms + k]
            sort_best_first(keys, order, k * s.players, s.players)
        shape = s.players, s.arms
        propose_by_arms(shape, order, self.beliefs, seating(s), space, keys, self.believed_arm)

    @hot
    def find_doubtful_holders(self, s: State) -> None:
        for k in range(s.arms):
            holders, lowest = 0, math.inf
            for i in range(s.players):
                if self.believed_arm[i] == k:
                    holders, low = holders + 1, self.pessimistic(s.pairs + i * s.arms + k)
                    if low < lowest:
                        self.doubtful_holder[k], lowest = i * s.arms + k, low
            if holders < max(s.holders(k), 1):
                self.doubtful_holder[k] = -1

    @hot
    def prospect(self, base: int, pair: int, leader: int) -> tuple[float, float]:
        """One side's chance of gaining by a pair, and its likely gain. Any pair beats no leader."""
        if leader < 0:
            return 1.0, math.inf
        z, error = self.lead(base + pair, base + leader)
        return chance_of_gain(_BOLDNESS * z), error * likely_gain(z)

    @hot
    def share_out(self, base: int, pair: int, leader: int, risk: float) -> None:
        if leader >= 0:
            own, other = self.doubts[base + pair], self.doubts[base + leader]
            self.stakes[pair] += risk * share_removed(own, other)
            self.stakes[leader] += risk * share_removed(other, own)

    @hot
    def weigh(self, s: State, pair: int, of_player: int, of_arm: int) -> None:
        own, other = self.prospect(0, pair, of_player), self.prospect(s.pairs, pair, of_arm)
        risk = own[0] * other[0] * min(own[1], other[1]) ** 2
        part = players_part(own[0], other[0])
        self.share_out(0, pair, of_player, part * risk)
        self.share_out(s.pairs, pair, of_arm, (1.0 - part) * risk)

    @inner
    def find_stakes(self, s: State) -> None:
        self.believe_both(s)
        self.match_beliefs(s)
        self.find_doubtful_holders(s)
        for pair in range(s.pairs):
            self.stakes[pair] = 0.0
        for pair in range(s.pairs):
            i = s.player_of[pair]
            k, arm = pair - i * s.arms, self.believed_arm[i]
            of_player, of_arm = i * s.arms + arm if arm >= 0 else -1, self.doubtful_holder[k]
            if of_arm >= 0 and not s.two_sided:
                if s.scores[s.pairs + pair] <= s.scores[s.pairs + of_arm]:
                    continue  # the arm is known to refuse
                of_arm = -1
            if k != arm and s.allows(pair):
                self.weigh(s, pair, of_player, of_arm)

    @hot
    def choose(self, s: State) -> int:
        self.find_stakes(s)
        best = rarest(s, 0, s.pairs)
        for pair in range(s.pairs):
            if self.stakes[pair] > self.stakes[best]:
                best = pair
        return best

    @hot
    def prioritise(self, s: State) -> None:
        self.find_stakes(s)
        for pair in range(s.pairs):
            self.priorities[pair] = self.stakes[pair]


@entry
def _believe_row(model: BothSides, states: State, row: int) -> None:
    model.believe_both(states.row(row))


@functools.lru_cache(maxsize=4)
def _standard_draws(shape: tuple[int, int]) -> Floats:
    """Always the same, so that an answer depends on the observation alone. Each has its mirror."""
    couples = min(_MOST_DRAWS, _PAIRS_DRAWN // math.prod(shape)) // 2
    draws = np.random.default_rng(0).standard_normal((max(couples, 1), 2, *shape))
    return np.concatenate([draws, -draws])


def least_risk(expected: Floats, errors: Floats, problem: Problem) -> Ints:
    """Of some likely matchings, the one with the least mean instability under normal means."""
    truths = expected + errors * _standard_draws(problem.shape)
    pulled = _PULL * expected + (1 - _PULL) * truths[: len(truths) // _DRAWS_A_CANDIDATE]
    found = (
        deferred_acceptance(means, ("arms", "players")[n % 2], problem.seating)
        for n, means in enumerate([expected, *pulled])
    )
    candidates = np.array(list({matching.tobytes(): matching for matching in found}.values()))
    risks = instabilities(truths, candidates, problem.two_sided, problem.seating).mean(axis=1)
    return candidates[risks.argmin()]


class Bayes(StopAware):
    """On a budget, samples where a posterior says that most is at stake, and gives its own answer.

    To a certificate only the evidence that the stop lacks is at stake, so it plays as `StopAware`.

    Example:
        >>> from matching_agents import Bayes, evaluate
        >>> result = evaluate(Bayes, "correlated", two_sided=True, budget=40, episodes=300)
        >>> print(result.instability.mean() < result.env_instability.mean())
        True
    """

    def _bind(self, env: EnvLike) -> None:
        super()._bind(env)
        self.parameters = Beliefs.constants(self.problem) if self.problem.budget else {}

    def sampler_class(self) -> type[Sampler]:
        return BayesSampler if self.problem.budget else super().sampler_class()

    def recommend(self, observation: Mapping[str, ArrayLike]) -> Ints:
        """The matching of least risk, for one observation or for each of a batch."""
        (states, batch), problem = self._tracker.follow(observation), self.problem
        model, answers = Rows(BothSides, 1, sizes(problem) | Beliefs.constants(problem)), []
        for row in range(math.prod(batch)):
            _believe_row(model, states, row)  # type: ignore[arg-type]
            units = np.where([True, problem.two_sided], model["noises"][0], 1.0)[:, None, None]
            expected = units * model["beliefs"].reshape(2, *problem.shape)
            errors = units * np.sqrt(model["doubts"].reshape(2, *problem.shape))
            answers.append(least_risk(expected, errors, problem))
        return np.reshape(answers, (*batch, -1))
