"""Anchored Top-Two: work on the weakest challenge, and let the anchors say which pair to sample."""

import math
from typing import Any

from matching_gym import checks
from matching_gym.core.challenges import anchored_choice
from matching_gym.core.jit import hot
from matching_gym.core.state import State

from .agent import Agent
from .exploration import Explorer
from .queue import with_count


class Anchored(Explorer):
    @hot
    def choose(self, s: State) -> int:
        pair, is_challenge = self.explore_or_challenge(s)
        return anchored_choice(s, pair) if is_challenge else pair


class AnchoredWithCount(Anchored):
    @hot
    def urgency(self, s: State, pair: int) -> float:
        return with_count(s, pair, s.index[pair]) if s.sides[pair] else math.inf


class ATT(Agent):
    """The paper's Anchored Top-Two. Counts below `total ** gamma` force exploration."""

    sampler = Anchored

    def __init__(self, env: Any, gamma: float = 0.25, *, seed: int | None = None) -> None:
        super().__init__(env, seed=seed)
        self.parameters = {"gamma": checks.number("gamma", gamma, 0.0, 1.0)}


class IATT(ATT):
    """ATT with log(challenger's count) added to the index, so that bad luck cannot trap it."""

    sampler = AnchoredWithCount
