"""Anchored Top-Two: work on the weakest challenge, and let the anchors say which pair to sample."""

import math
from typing import Annotated, Any

from matching_gym import checks
from matching_gym._compiler import hot
from matching_gym.core.challenges import anchor, anchored_choice, choose_by_anchors
from matching_gym.core.needs import with_count
from matching_gym.core.state import ARM, PLAYER, Floats, State

from .agent import Agent
from .exploration import Explorer


class Anchored(Explorer):
    """`Explorer` has ATT's steps 1 and 2, as docs/reference/agents.md numbers them."""

    anchors: Annotated[Floats, "float64", "round_pairs"]  # each is summed once in a round

    @hot
    def choose(self, s: State) -> int:
        pair, is_challenge = self.explore_or_challenge(s)
        # Step 3: the leader with the larger anchor if that is positive, or else the challenger.
        return anchored_choice(s, pair) if is_challenge else pair

    @hot
    def known_anchor(self, s: State, leader: int, speaks: int) -> float:
        if speaks and math.isnan(self.anchors[leader]):
            self.anchors[leader] = anchor(s, leader)
        return self.anchors[leader] if speaks else -1.0

    @hot
    def pick_for(self, s: State, pair: int, turn: int) -> int:
        sides, (of_player, of_arm) = s.sides[pair], s.leaders(pair)
        own = self.known_anchor(s, of_player, sides & PLAYER)
        other = self.known_anchor(s, of_arm, sides & ARM)
        return choose_by_anchors(s, pair, own, other)

    @hot
    def begin_round(self, s: State) -> None:
        for pair in range(s.pairs):
            self.anchors[pair] = math.nan


class AnchoredWithCount(Anchored):
    @hot
    def urgency(self, s: State, pair: int) -> float:
        return with_count(s, pair, s.index[pair]) if s.sides[pair] else math.inf


class ATT(Agent):
    """The paper's Anchored Top-Two. Counts below `total ** gamma` force exploration.

    Example:
        >>> from matching_agents import ATT, evaluate
        >>> result = evaluate(ATT, "serial", True, stopping="verify2", episodes=10)
        >>> print(result.correct.all())
        True
    """

    sampler = Anchored

    def __init__(self, env: Any, gamma: float = 0.25, *, seed: int | None = None) -> None:
        super().__init__(env, seed=seed)
        self.parameters = {"gamma": checks.number("gamma", gamma, 0.0, 1.0)}


class IATT(ATT):
    """ATT with log(challenger's count) added to the index, so that bad luck cannot trap it.

    Example:
        >>> from matching_agents import IATT, evaluate
        >>> result = evaluate(IATT, "serial", True, stopping="verify2", episodes=10)
        >>> print(result.correct.all())
        True
    """

    sampler = AnchoredWithCount
