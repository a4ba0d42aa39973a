"""Stop-aware: sample only what the environment's stopping test is still waiting for.

Unlike ATT it has no opening sweep or forced exploration, orders challenges by the evidence that
they lack, and leaves cleared challenges out of the anchors, since their cost is already paid.
"""

import math
from typing import Annotated

from matching_gym._compiler import Float, hot, inner
from matching_gym.core.challenges import comparison, is_open, open_anchor
from matching_gym.core.logarithms import log_count
from matching_gym.core.needs import (
    LEAST_PULL,
    UNSAMPLED_NEED,
    neglected_holder,
    pull,
    rarest,
    samples_needed,
    way_around_a_tie,
    with_count,
)
from matching_gym.core.state import ARM, PLAYER, ArmFloats, Floats, PairInts, PlayerFloats, State
from matching_gym.core.stopping.fresh import FreshTest

from .agent import Agent
from .att import choose_by_anchors
from .queue import Queue
from .sampler import Episode, Sampler, look_around_ties

# These were chosen on generated markets. None enters the stop, so they cost samples at worst.

# The urgency of a batch that has begun, which is before all else.
_MIDWAY = -1e9
# A pull of 1 as a whole number. No pull counts for more than this, so that no sum overflows.
_WHOLE_PULL = 2.0**20

# In a round, an unsampled pair comes first.
_UNSAMPLED_PRIORITY = 1e9
# A leader that was unlucky or neglected counts for so many samples of its challenger.
_LOOK_WEIGHT = 2.0
# The worth of samples past the trigger, which only sharpen the priors.
_PAST_TRIGGER = 1e-3
# Below the log of any wanted pair's priority.
_SPARE_SEAT = -1e3


@inner
def _first_open(s: State) -> int:
    for pair in range(s.pairs):
        if is_open(s, pair):
            return pair
    return -1


@hot
def _needs_a_look(s: State, base: int, leader: int, pair: int, speaks: bool) -> bool:
    """Whether a leader is unsampled, or so little sampled that its silence may be bad luck."""
    if s.counts[leader] == 0.0:
        return True
    if speaks or s.counts[leader] >= s.counts[pair]:
        return False
    reversed_index = comparison(s, base, s.counts, pair, leader)[0]
    # Half the log of the counts' ratio is about what luck adds to an index.
    return reversed_index < 0.5 * math.log(s.counts[pair] / s.counts[leader])


@hot
def spreading(s: State, pair: int) -> float:
    """The log of a factor on a pair's priority in a round, which favours the less sampled."""
    return -log_count(1.0 + s.counts[pair])


class StopAwareSampler(Queue[Episode]):
    demands: Annotated[Floats, "float64", "round_pairs"]  # the samples that each pair still needs
    player_loads: PlayerFloats
    arm_loads: ArmFloats
    rounds_left: Float

    @hot
    def urgency(self, s: Episode, pair: int) -> float:
        return with_count(s, pair, s.standing(pair)) if s.sides[pair] else math.inf

    @hot
    def leaders_anchor(self, s: Episode, leader: int) -> float:
        return open_anchor(s, leader)

    @hot
    def serve(self, s: Episode, pair: int) -> int:
        """The sample that a challenge needs most: its own, or a leader's."""
        if s.counts[pair] == 0.0:
            return pair
        i, sides, (of_player, of_arm) = s.player_of[pair], s.sides[pair], s.leaders(pair)
        if s.arm_of[i] >= 0 and _needs_a_look(s, 0, of_player, pair, sides & PLAYER != 0):
            return of_player
        if s.two_sided and s.holder_of[pair - i * s.arms] >= 0:
            if _needs_a_look(s, s.pairs, of_arm, pair, sides & ARM != 0):
                return of_arm
        holder = neglected_holder(s, pair)
        if holder >= 0:
            return holder
        player_anchor = self.leaders_anchor(s, of_player) if sides & PLAYER else -1.0
        arm_anchor = self.leaders_anchor(s, of_arm) if sides & ARM else -1.0
        return self.decide(s, pair, player_anchor, arm_anchor)

    @hot
    def decide(self, s: Episode, pair: int, player_anchor: float, arm_anchor: float) -> int:
        return choose_by_anchors(s, pair, player_anchor, arm_anchor)

    @hot
    def serve_the_stop(self, s: Episode) -> int:
        pair = self.most_urgent(s)
        if not is_open(s, pair):
            pair = _first_open(s)
        if pair < 0:  # only the paper's agreement condition, or a fixed budget, is left to serve
            return rarest(s, 0, s.pairs)
        return self.serve(s, pair)

    @hot
    def choose(self, s: Episode) -> int:
        return self.serve_the_stop(s)

    @hot
    def ask_for(self, pair: int, samples: float, priority: float) -> None:
        self.priorities[pair] += priority
        self.demands[pair] = max(self.demands[pair], samples)

    @inner
    def share_out(self, s: Episode, pair: int) -> None:
        """Spread the samples that a challenge still needs over its pairs, by what each adds."""
        i, sides, (of_player, of_arm) = s.player_of[pair], s.sides[pair], s.leaders(pair)
        if s.counts[pair] == 0.0:
            self.ask_for(pair, UNSAMPLED_NEED, _UNSAMPLED_PRIORITY)
            return
        pulls = (
            pull(s, 0, of_player, pair) if sides & PLAYER else 0.0,
            pull(s, s.pairs, of_arm, pair) if sides & ARM else 0.0,
        )
        needed = samples_needed(s, pair)
        urgency = self.round_urgency(s, pair) / (1.0 + pulls[0] + pulls[1])
        samples, worth = needed / (1.0 + pulls[0] + pulls[1]), needed * urgency
        self.ask_for(pair, samples, worth)
        if s.arm_of[i] >= 0:
            look = _needs_a_look(s, 0, of_player, pair, sides & PLAYER != 0)
            self.ask_for(
                of_player,
                samples * (pulls[0] > LEAST_PULL),
                worth * (pulls[0] + _LOOK_WEIGHT * look),
            )
        if s.two_sided and s.holder_of[pair - i * s.arms] >= 0:
            look = _needs_a_look(s, s.pairs, of_arm, pair, sides & ARM != 0)
            self.ask_for(
                of_arm, samples * (pulls[1] > LEAST_PULL), worth * (pulls[1] + _LOOK_WEIGHT * look)
            )
        holder = neglected_holder(s, pair)
        if holder >= 0:
            self.ask_for(holder, samples, _LOOK_WEIGHT * worth)

    @hot
    def round_urgency(self, s: Episode, pair: int) -> float:
        return 1.0

    @hot
    def refine(self, s: Episode, pair: int, load: float) -> float:
        return 0.0

    @inner
    def prioritise(self, s: Episode) -> None:
        """What a pair adds to the open challenges, weighted by how busy its player or arm is."""
        for pair in range(s.pairs):
            self.priorities[pair] = self.demands[pair] = 0.0
        for pair in range(s.pairs):
            if is_open(s, pair):
                self.share_out(s, pair)
        for k in range(s.arms):
            self.arm_loads[k] = 0.0
        busiest = 1e-9
        for i in range(s.players):
            self.player_loads[i] = 0.0
            for k in range(s.arms):
                self.player_loads[i] += self.demands[i * s.arms + k]
                self.arm_loads[k] += self.demands[i * s.arms + k] / max(s.holders(k), 1)
                busiest = max(busiest, self.player_loads[i], self.arm_loads[k])
        self.rounds_left = busiest
        for pair in range(s.pairs):
            i = s.player_of[pair]
            load = (self.player_loads[i] + self.arm_loads[pair - i * s.arms]) / busiest
            if self.priorities[pair] > 0.0:
                self.priorities[pair] = math.log(
                    self.priorities[pair] * (load + 1e-9)
                ) + self.refine(s, pair, load)
            else:  # a seat that is left over explores
                self.priorities[pair] = _SPARE_SEAT - s.counts[pair]
        look_around_ties(self, s)


class StopAwareUnderVerify(StopAwareSampler[FreshTest]):
    """Before an adoption it serves the trigger, and after one it balances the fresh samples."""

    # While a candidate is tested, the weights of a challenge's clearance and of its index's root.
    # The root is its gap in standard errors, so the doubtful go first.
    clearance_weight, doubt_weight = 10.0, 3.0

    @hot
    def is_waiting(self, s: FreshTest, pair: int) -> bool:
        return s.is_waiting(pair)

    @hot
    def urgency(self, s: FreshTest, pair: int) -> float:
        return self.waiting_urgency(s, pair)

    @hot
    def waiting_urgency(self, s: FreshTest, pair: int) -> float:
        share = s.clearances[pair]
        if not self.is_waiting(s, pair):
            return math.inf
        if not s.is_testing():
            return with_count(s, pair, s.index[pair])
        # The doubtful go first: they may sink the candidate, and their leaders serve the others.
        return with_count(
            s, pair, self.clearance_weight * share + self.doubt_weight * math.sqrt(s.index[pair])
        )

    @hot
    def waiting_pull(self, s: FreshTest, base: int, leader: int, pair: int) -> float:
        counts = self.is_waiting(s, pair) and s.leads(leader, base + pair)
        return pull(s, base, leader, pair) if counts else 0.0

    @hot
    def round_urgency(self, s: FreshTest, pair: int) -> float:
        return 1.0 if self.is_waiting(s, pair) else _PAST_TRIGGER

    @inner
    def leaders_anchor(self, s: FreshTest, leader: int) -> float:
        i = s.player_of[leader]
        row, total = i * s.arms, -1.0
        for slot in range(row, row + s.rival_count[i]):
            total += self.waiting_pull(s, 0, leader, s.rivals[slot])
        return self.add_column(s, leader, total)

    @hot
    def add_column(self, s: FreshTest, leader: int, total: float) -> float:
        i = s.player_of[leader]
        for j in range(s.players if s.two_sided else 0):
            total += self.waiting_pull(s, s.pairs, leader, leader + (j - i) * s.arms)
        return total

    @hot
    def serve_the_stop(self, s: FreshTest) -> int:
        pair = self.most_urgent(s)
        if self.finishes_midway and s.is_midway(pair):
            return pair
        if not self.is_waiting(s, pair):
            return rarest(s, 0, s.pairs)
        hidden = way_around_a_tie(s, pair)
        return hidden if hidden >= 0 else self.serve(s, pair)


class StopAwareUnderVerify2(StopAwareUnderVerify):
    """It also finishes the rule's batches, and spreads a round over the less sampled pairs."""

    finishes_midway = True
    clearance_weight, doubt_weight = 7.0, 4.5
    # Columns can be long, so their pulls are added up as they change. Whole numbers make the sums
    # independent of the order.
    own_pulls: PairInts
    pulled_leaders: PairInts
    column_pulls: PairInts  # by leader

    @hot
    def urgency(self, s: FreshTest, pair: int) -> float:
        if s.two_sided:
            self.note_pull(s, pair)
        return _MIDWAY if s.is_midway(pair) else self.waiting_urgency(s, pair)

    @hot
    def note_pull(self, s: FreshTest, pair: int) -> None:
        self.column_pulls[self.pulled_leaders[pair]] -= self.own_pulls[pair]
        self.own_pulls[pair] = 0
        if s.sides[pair] & ARM and self.is_waiting(s, pair) and s.counts[pair] > 0.0:
            leader = self.pulled_leaders[pair] = s.leaders(pair)[1]
            own = min(pull(s, s.pairs, leader, pair), _WHOLE_PULL)
            self.own_pulls[pair] = int(own * _WHOLE_PULL)
            self.column_pulls[leader] += self.own_pulls[pair]

    @hot
    def add_column(self, s: FreshTest, leader: int, total: float) -> float:
        return total + self.column_pulls[leader] / _WHOLE_PULL

    @hot
    def refine(self, s: FreshTest, pair: int, load: float) -> float:
        return spreading(s, pair)


class StopAware(Agent):
    """Samples where the stopping rule still lacks evidence. It is the cheapest written agent.

    Example:
        >>> import gymnasium as gym
        >>> from matching_agents import StopAware
        >>> env = gym.make("MatchingMarket-v0", market="serial", two_sided=True, stopping="verify2")
        >>> agent = StopAware(env)
        >>> observation, info = env.reset(seed=0)
        >>> action, _ = agent.predict(observation)
        >>> env.action_space.contains(action)
        True
    """

    sampler = StopAwareSampler

    def sampler_class(self) -> type[Sampler]:
        if self.problem.rule.judges_in_batches:
            return StopAwareUnderVerify2
        return StopAwareUnderVerify if self.problem.rule.adopts else self.sampler
