"""Anchored Top-Two, from Pagare, Bandyopadhyay and Juneja, *Optimal Algorithms for Bandit Learning
in Matching Markets*.

`ATTSampler.choose` is one pass of the loop that their sections on one-sided and two-sided learning
describe. The appendix's listings ATT1 and ATT2 explore a little otherwise. The episode's state `s`
does the loop's bookkeeping: it keeps the matching and the indexes, and its stopping rule ends it.

    The paper                     Here
    (p_i, a_k)                    the pair `i * s.arms + k`
    N, N^(i), N^(i)_k             `s.samples`, `s.player_totals[i]`, `s.counts[pair]`
    m, from DA_Arm                `s.arm_of`
    D, UM, B_1; B_2; B_3          the challenges, whose `s.sides[pair]` is PLAYER; ARM; BOTH
    (p_i, m(i)), (m^-1(k), a_k)   a challenge's leaders; -1 for a side that does not speak
    the index C                   `s.index[pair]`, whose least `most_urgent` finds
    the anchor g                  `anchor(s, leader)`: -1 plus, for each challenge that it leads,
                                  its divergence over the challenger's, which in B_3 is a sum of two
    E_p, E_a                      the players, and a player's pairs, that are starved

Not in the paper: the opening sweep, exploring when there is no challenge, epsilon, seats, rounds
and IATT. Anchors that tie go to the challenger and then to the player's leader. Under `verify`,
`verify2` or a goal, m is the matching that the stopping rule holds, and need not be DA_Arm's.
"""

import math
from typing import Annotated

from matching_gym import checks
from matching_gym._compiler import FixedFloat, Float, Int, hot, inner
from matching_gym.core.challenges import ANCHOR_TOLERANCE, anchor, speaking_leaders
from matching_gym.core.needs import argmin, rarest, with_count
from matching_gym.core.state import Floats, PlayerFloats, State
from matching_gym.problem import EnvLike

from .agent import Agent
from .queue import Queue

NONE = -1


@hot
def _is_starved(count: float, total: float, gamma: float) -> bool:
    if gamma == 0.25:  # the default, without the cost of a power
        return (count * count) * (count * count) < total
    return count < total**gamma


@hot
def choose_by_anchors(s: State, challenge: int, player_anchor: float, arm_anchor: float) -> int:
    """The paper's subroutines 1 to 3 in one, as a side that does not speak has the anchor -1."""
    if max(player_anchor, arm_anchor) <= ANCHOR_TOLERANCE:
        return challenge
    of_player, of_arm = s.leaders(challenge)
    return of_arm if arm_anchor > max(player_anchor, 0.0) + ANCHOR_TOLERANCE else of_player


class ATTSampler(Queue[State]):
    gamma: FixedFloat
    first_unsampled: Int
    # Counts only grow, so the least ones are looked up again only when their old values starve.
    least_total: Float
    least_counts: PlayerFloats
    anchors: Annotated[Floats, "float64", "round_pairs"]  # each is summed once in a round

    @hot
    def choose(self, s: State) -> int:
        # First each pair is sampled once, so that every mean has an estimate.
        unsampled = self.next_unsampled(s)
        if unsampled != NONE:
            return unsampled

        # 1. The player: a starved one, or else the one who has the least index.
        weakest = self.most_urgent(s)  # if there is no challenge, it is some other pair
        has_no_challenge = s.sides[weakest] == 0
        player = self.starved_player(s, has_no_challenge)
        if player != NONE:
            weakest = self.most_urgent_of(s, player)
            has_no_challenge = s.sides[weakest] == 0

        # 2. The arm: one that this player has starved, or else the one of its least index.
        starved = self.starved_pair(s, s.player_of[weakest], has_no_challenge)
        if starved != NONE:
            return starved

        # 3. The pair: a leader of that challenge if its anchor is positive, or else the challenger.
        return self.leader_or_challenger(s, weakest)

    @hot
    def next_unsampled(self, s: State) -> int:
        while self.first_unsampled < s.pairs:
            if s.counts[self.first_unsampled] == 0.0 and s.allows(self.first_unsampled):
                return self.first_unsampled
            self.first_unsampled += 1
        return NONE

    @hot
    def starved_player(self, s: State, has_no_challenge: bool) -> int:
        """The least sampled player, if it has under N^gamma samples or there is no challenge."""
        if has_no_challenge or _is_starved(self.least_total, s.samples, self.gamma):
            player = argmin(s.player_totals, 0, s.players)
            self.least_total = s.player_totals[player]
            if has_no_challenge or _is_starved(self.least_total, s.samples, self.gamma):
                return player
        return NONE

    @hot
    def starved_pair(self, s: State, i: int, has_no_challenge: bool) -> int:
        """The same among player i's pairs, against that player's own samples."""
        if has_no_challenge or _is_starved(self.least_counts[i], s.player_totals[i], self.gamma):
            pair = rarest(s, i * s.arms, s.arms)
            self.least_counts[i] = s.counts[pair]
            if has_no_challenge or _is_starved(s.counts[pair], s.player_totals[i], self.gamma):
                return pair
        return NONE

    @hot
    def leader_or_challenger(self, s: State, challenge: int) -> int:
        of_player, of_arm = speaking_leaders(s, challenge)
        player_anchor = anchor(s, of_player) if of_player != NONE else -1.0
        arm_anchor = anchor(s, of_arm) if of_arm != NONE else -1.0
        return choose_by_anchors(s, challenge, player_anchor, arm_anchor)

    @inner
    def reset(self, s: State) -> None:
        self.first_unsampled, self.least_total = 0, 0.0
        for i in range(s.players):
            self.least_counts[i] = 0.0

    # Rounds, which are not in the paper: step 3 is taken for every challenge at once.

    @inner
    def prioritise(self, s: State) -> None:
        """The starved, then each challenge's pick by urgency, its other pairs, and the rest.

        Each class has a whole number, and a fraction below 1 orders the pairs within it.
        """
        for pair in range(s.pairs):
            total = max(s.player_totals[s.player_of[pair]], 1.0)
            is_starved = _is_starved(s.counts[pair], total, self.gamma)
            self.priorities[pair] = 3.0 * is_starved + 1.0 / (2.0 + s.counts[pair])
            self.anchors[pair] = math.nan
        for challenge in range(s.pairs):
            if s.sides[challenge]:
                urgency = 1.0 / (2.0 + max(self.urgency(s, challenge), 0.0))
                of_player, of_arm = speaking_leaders(s, challenge)
                for pair in challenge, of_player, of_arm:
                    if pair != NONE:
                        self.priorities[pair] = max(self.priorities[pair], 1.0 + urgency)
                pick = self.pick_in_round(s, challenge)
                self.priorities[pick] = max(self.priorities[pick], 2.0 + urgency)

    @hot
    def pick_in_round(self, s: State, challenge: int) -> int:
        of_player, of_arm = speaking_leaders(s, challenge)
        player_anchor, arm_anchor = self.known_anchor(s, of_player), self.known_anchor(s, of_arm)
        return choose_by_anchors(s, challenge, player_anchor, arm_anchor)

    @hot
    def known_anchor(self, s: State, leader: int) -> float:
        if leader != NONE and math.isnan(self.anchors[leader]):
            self.anchors[leader] = anchor(s, leader)
        return self.anchors[leader] if leader != NONE else -1.0


class IATTSampler(ATTSampler):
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

    sampler = ATTSampler

    def __init__(self, env: EnvLike, gamma: float = 0.25, *, seed: int | None = None) -> None:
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

    sampler = IATTSampler
