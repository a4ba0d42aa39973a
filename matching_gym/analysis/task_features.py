"""The inputs of the learned policy, for every task: bounded, unit-free, from samples alone."""

import math
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from .._compiler import Rows, entry, hot, inner
from ..core.challenges import comparison
from ..core.logarithms import log_count
from ..core.state import ARM, PLAYER, Floats, State
from ..problem import Problem
from ..problem.building import sizes
from .survey import CONCERN, LEADS, LEAST_NEED, NEGLECTED, Survey
from .tracker import Tracker

_OF_PAIR = (
    "choice seated allowed matched concern neglected unsampled count fresh_count worth load anchor"
).split()
_OF_MARKET = (
    "phase two_sided rounds share_left samples_left signal greatest_need total_need"
).split()
_OF_SIDE = "speaks margin gap surprise ratio rival_count anchor clearance index need".split()
# Saved policies depend on these, so a change needs a new version of the weights' format.
TASK_FEATURE_NAMES = (
    *_OF_PAIR,
    *_OF_MARKET,
    *(f"{side}_{name}" for side in ("player", "arm") for name in _OF_SIDE),
)
FEATURES = len(TASK_FEATURE_NAMES)
CHOICE, SEATED, ALLOWED = range(3)
_MARKET, _SIDES, _SIDE = len(_OF_PAIR), len(_OF_PAIR) + len(_OF_MARKET), len(_OF_SIDE)
# Shares of the greatest are told apart down to this log.
_LOG_RANGE = 8.0


@hot
def squash(x: float) -> float:
    return math.copysign(1.0 - 1.0 / (1.0 + abs(x)), x)


@hot
def _count(count: float) -> float:
    return squash(0.5 * log_count(1.0 + count))


@hot
def _share(value: float, greatest: float) -> float:
    """1 for the greatest, down to -1 for what is negligible beside it."""
    return max(1.0 + math.log(value / greatest + LEAST_NEED) * (2.0 / _LOG_RANGE), -1.0)


@hot
def _tested_count(s: State, pair: int) -> float:
    return s.fresh_counts[pair] if s.is_testing() else s.counts[pair]


class Describer(Survey):
    """After `begin`, each `describe` leaves one pair's `TASK_FEATURE_NAMES` in `features`."""

    features: Annotated[Floats, "float64", "feature_count"]

    @classmethod
    def constants(cls, problem: Problem) -> dict[str, int]:
        return Survey.constants(problem) | {"feature_count": FEATURES}

    @inner
    def begin(self, s: State) -> None:
        self.survey(s)
        out = self.features
        for n in range(_MARKET, _SIDES):
            out[n] = 0.0
        out[_MARKET + 1], out[_MARKET + 2] = s.two_sided, self.in_rounds
        if s.step_budget:
            left = s.steps_left * self.seats_per_step / s.allowed_count
            out[_MARKET + 3], out[_MARKET + 4] = s.steps_left / s.step_budget, squash(left)
            out[_MARKET + 5] = squash(math.log(self.signals[0]))
            out[_MARKET + 6] = 2.0 * squash(4.0 * self.greatest_need) - 1.0
            out[_MARKET + 7] = 2.0 * squash(self.total_need) - 1.0
        else:
            out[_MARKET] = s.is_testing()
            out[_MARKET + 7] = _count(self.total_need / s.allowed_count)

    @hot
    def anchor_of(self, leader: int) -> float:
        return squash(2.0 * (self.anchors[leader] - 1.0))

    @hot
    def compare_evidence(self, s: State, side: int, leader: int, concern: int, at: int) -> None:
        base, out = side * s.pairs, self.features
        if s.sides[concern] & (ARM if side else PLAYER):
            out[at], margin = 1.0, math.sqrt(s.side_index[base + concern])
        else:
            margin = -math.sqrt(comparison(s, base, s.counts, concern, leader)[0])
        out[at + 1] = squash(0.5 * margin)
        out[at + 7] = min(max(s.clearance(concern), -1.0), 1.0)
        out[at + 8] = squash(math.sqrt(s.index[concern]) - math.sqrt(s.index[self.most_pressing]))

    @hot
    def compare_beliefs(self, s: State, side: int, leader: int, concern: int, at: int) -> None:
        base, out = side * s.pairs, self.features
        gap = s.scores[base + leader] - s.scores[base + concern]
        out[at + 1] = squash(0.7 * self.lead(base + leader, base + concern)[0])
        if s.counts[leader] * s.counts[concern] > 0.0:
            out[at], out[at + 2] = gap >= 0.0, squash(2.0 * gap / self.noises[side])

    @hot
    def describe_side(self, s: State, side: int, pair: int, leader: int, concern: int) -> None:
        """A comparison that the pair is in, as its leader or as its concern."""
        at, out, rival = _SIDES + side * _SIDE, self.features, leader + concern - pair
        if s.step_budget:
            self.compare_beliefs(s, side, leader, concern, at)
            n_a, n_b = s.counts[leader], s.counts[concern]
        else:
            self.compare_evidence(s, side, leader, concern, at)
            n_a, n_b = _tested_count(s, leader), _tested_count(s, concern)
        out[at + 4], out[at + 5] = (n_a - n_b) / (n_a + n_b + 1.0), _count(s.counts[rival])
        out[at + 6] = self.anchor_of(leader)
        if self.roles[concern] & CONCERN:
            out[at + 9] = _share(self.needs[concern], self.greatest_need)

    @hot
    def comparisons_of(self, s: State, pair: int, is_matched: bool) -> tuple[int, int, bool]:
        """Its rival on each side, or -1, and whether it leads them."""
        role, k = self.roles[pair], pair - s.player_of[pair] * s.arms
        if role & CONCERN or not (is_matched or role):
            is_compared = s.step_budget or (s.sides[pair] and self.most_pressing >= 0)
            return self.rivals_of(s, pair) + (False,) if is_compared else (-1, -1, False)
        of_player = self.served[pair] if role & LEADS else -1
        of_arm = self.served[s.pairs + pair] if role & LEADS else -1
        return of_player, self.arm_concerns[k] if of_arm < 0 and s.step_budget else of_arm, True

    @inner
    def describe(self, s: State, pair: int) -> None:
        out, i, role = self.features, s.player_of[pair], self.roles[pair]
        k = pair - i * s.arms
        is_matched, is_sampled = s.arm_of[i] == k, s.counts[pair] > 0.0
        out[CHOICE], out[SEATED], out[ALLOWED] = self.is_choice(s, pair), 0.0, 1.0
        out[3], out[4], out[5] = is_matched, role & CONCERN != 0, role & NEGLECTED != 0
        holder = self.neglected_holders[k]
        if role & CONCERN and holder >= 0 and s.sides[pair] & ARM:
            out[5] = -1.0 * (_tested_count(s, holder) < _tested_count(s, pair))
        out[6], out[7] = not is_sampled, _count(s.counts[pair])
        out[8] = 0.0 if s.step_budget else _count(s.fresh_count(pair))
        out[9] = _share(self.worths[pair], self.greatest_worth)
        out[10] = _share(self.player_loads[i] + self.arm_loads[k], 2.0 * self.greatest_load)
        out[11] = self.anchor_of(pair) if role & LEADS else 0.0
        for n in range(_SIDES, FEATURES):
            out[n] = 0.0
        of_player, of_arm, leads = self.comparisons_of(s, pair, is_matched)
        for side in range(1 + s.two_sided):
            rival = of_arm if side else of_player
            if rival >= 0:
                self.describe_side(
                    s, side, pair, pair if leads else rival, rival if leads else pair
                )
            if s.step_budget:
                belief = self.beliefs[side * s.pairs + pair]
                seen = self.deviation(s, side, pair) if is_sampled else 2.0 * belief
                out[_SIDES + side * _SIDE + 3] = squash(2.0 * (seen - belief))
        if s.step_budget and not s.two_sided:  # the arm's side is known: how it ranks the player
            place = s.arm_position[pair]
            held = s.arm_position[s.holder(k, 0)] if s.holder_of[k] >= 0 else s.players
            out[_SIDES + _SIDE + 1] = (place - held) / s.players
            out[_SIDES + _SIDE + 2] = place / s.players


@entry
def _describe_rows(describer: Describer, states: State, out: NDArray[np.float32]) -> None:
    for row in range(len(out)):
        s = states.row(row)
        describer.begin(s)
        for pair in range(s.pairs):
            if s.allows(pair):
                describer.describe(s, pair)
                for n in range(FEATURES):
                    out[row, pair, n] = describer.features[n]


class TaskTracker:
    """Turns observations into flat `TASK_FEATURE_NAMES`. A pair that is not allowed has zeros."""

    def __init__(self, problem: Problem) -> None:
        self._tracker, self._pairs = Tracker(problem), problem.pairs
        self._describer: Any = Rows(Describer, 1, sizes(problem) | Describer.constants(problem))

    def __call__(self, observation: Mapping[str, np.ndarray]) -> NDArray[np.float32]:
        states, batch = self._tracker.follow(observation)
        features = np.zeros((math.prod(batch), self._pairs, FEATURES), np.float32)
        _describe_rows(self._describer, states, features)
        if "seated" in observation:  # a round is being filled
            fitting = observation["action_mask"]
            first = features[..., CHOICE] * fitting
            features[..., CHOICE] = np.where(first.any(axis=-1, keepdims=True), first, fitting)
            features[..., SEATED] = observation["seated"]
        return features.reshape(*batch, -1)
