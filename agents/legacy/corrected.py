"""Two variants of `stop-aware`: `spreading`, and `Corrected`, with learned corrections.

Each correction is a head: a linear term and a few hidden units on eight inputs. With all weights 0
it plays `stop-aware`'s own episodes.
"""

import math
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from matching_gym import storage
from matching_gym._compiler import hot, inner
from matching_gym.core.logarithms import log_count
from matching_gym.core.state import ARM, BOTH, PLAYER, Floats, State
from matching_gym.core.stopping.fresh import FreshTest
from matching_gym.problem import EnvLike
from matching_gym.problem.building import States

from ..policies.agent import Seated, Trained
from ..policies.att import choose_by_anchors
from ..policies.sampler import Episode, Sampler
from ..policies.stop_aware import StopAware, StopAwareSampler, StopAwareUnderVerify, spreading

FORMAT_VERSION = 1
# Which challenge comes first and whether its leader is sampled, in each phase; how far past the
# trigger to go; and a pair's place in a round, in each phase and under `mixture`.
ORDER, LEADER, PATIENCE, PACKING, HEADS = 0, 2, 4, 5, 8
INPUTS, HIDDEN = 8, 3
SHAPE = HEADS, 1 + HIDDEN, INPUTS + 1  # a hidden unit's last weight is its output's
Inputs = tuple[float, float, float, float, float, float, float, float]

_urgency, _is_waiting = StopAwareUnderVerify.urgency, StopAwareUnderVerify.is_waiting


class Spread(StopAwareSampler):
    """The one trick that explains half of what the corrections gain in rounds."""

    @hot
    def refine(self, s: State, pair: int, load: float) -> float:
        return spreading(s, pair)


class SpreadUnderVerify(Spread, StopAwareUnderVerify):
    pass


class Spreading(StopAware):
    """In a round, divides a pair's priority by one more than its count. Otherwise `StopAware`."""

    def sampler_class(self) -> type[Sampler]:
        plain: Any = super().sampler_class()  # under `verify2` it spreads already
        return {StopAwareSampler: Spread, StopAwareUnderVerify: SpreadUnderVerify}.get(plain, plain)


@hot
def _squash(x: float) -> float:
    return x / (1.0 + abs(x))


class Correcting(StopAwareSampler[Episode]):
    weights: Annotated[Floats, "float64", "weight_count"]

    @inner
    def head(self, number: int, inputs: Inputs) -> float:
        total = 0.0
        for unit in range(1 + HIDDEN):
            first, own = (number * (1 + HIDDEN) + unit) * (INPUTS + 1), 0.0
            output = self.weights[first + INPUTS]
            if unit == 0 or output != 0.0:
                for n in range(INPUTS):
                    own += self.weights[first + n] * inputs[n]
                total += output * _squash(own) if unit else own
        return total

    @hot
    def packing(self, s: Episode, pair: int, load: float, number: int, fresh: float) -> float:
        is_matched = s.arm_of[s.player_of[pair]] == pair % s.arms
        share = max(min(s.clearance(pair), 1.0), -1.0) * (not is_matched)
        demand = math.log(0.1 + self.demands[pair] / self.rounds_left)
        inputs = (
            1.0 * is_matched,
            math.log(load + 0.05),
            0.5 * demand,
            0.5 * log_count(1.0 + s.counts[pair]),
            2.0 * share,
            0.5 * log_count(1.0 + fresh),
            _squash(math.sqrt(min(s.index[pair], 1e9))) * (not is_matched),
            0.2 * math.log(self.priorities[pair]),
        )
        return self.head(number, inputs)

    @hot
    def refine(self, s: Episode, pair: int, load: float) -> float:
        return self.packing(s, pair, load, PACKING + 2, 0.0)


class CorrectingUnderVerify(Correcting[FreshTest], StopAwareUnderVerify):
    @hot
    def describe(self, s: FreshTest, pair: int) -> Inputs:
        fresh = s.fresh_counts[pair] * s.is_testing()
        return (
            1.0,
            2.0 * max(s.clearances[pair], -1.0) - 1.0,
            2.0 * _squash(math.sqrt(s.index[pair])) - 1.0,
            0.5 * log_count(1.0 + s.counts[pair]) - 1.0,
            0.5 * log_count(1.0 + fresh),
            1.0 * (s.counts[pair] < 2.0 if not s.is_testing() else fresh == 0.0),
            1.0 * (s.sides[pair] == BOTH),
            0.5 * log_count(1.0 * s.players) - 0.8,
        )

    @hot
    def is_waiting(self, s: FreshTest, pair: int) -> bool:
        """A challenge that has reached the trigger may still be worth a sharper prior."""
        if _is_waiting(self, s, pair):
            return True
        if s.is_testing() or not s.clearances[pair] < 1.0 or s.index[pair] > 8.0:
            return False
        return 0.5 * s.index[pair] < self.head(PATIENCE, self.describe(s, pair))

    @hot
    def urgency(self, s: FreshTest, pair: int) -> float:
        own = _urgency(self, s, pair)
        if own == math.inf or s.counts[pair] == 0.0:
            return own
        # Those past the trigger go first, or the others would bring on the adoption.
        held = 100.0 * (not _is_waiting(self, s, pair))
        return own - held + 2.0 * self.head(ORDER + s.is_testing(), self.describe(s, pair))

    @hot
    def lean(self, s: FreshTest, pair: int, leader: int, anchor: float) -> float:
        n_a, n_b = s.fresh_counts[leader] * s.is_testing(), s.fresh_counts[pair] * s.is_testing()
        before = (s.counts[leader] - n_a + 0.5) / (s.counts[pair] - n_b + 0.5)
        _, share, index, count, _, is_new, both, _ = self.describe(s, pair)
        inputs = (
            1.0,
            share,
            index,
            count,
            math.log(max(before, 1e-9)),
            is_new,
            both,
            math.log((n_a + 0.5) / (n_b + 0.5)),
        )
        factor = math.exp(0.5 * self.head(LEADER + s.is_testing(), inputs))
        return anchor if factor == 1.0 else (1.0 + anchor) * factor - 1.0

    @hot
    def decide(self, s: FreshTest, pair: int, player_anchor: float, arm_anchor: float) -> int:
        of_player, of_arm = s.leaders(pair)
        own = self.lean(s, pair, of_player, player_anchor) if s.sides[pair] & PLAYER else -1.0
        other = self.lean(s, pair, of_arm, arm_anchor) if s.sides[pair] & ARM else -1.0
        return choose_by_anchors(s, pair, own, other)

    @hot
    def refine(self, s: FreshTest, pair: int, load: float) -> float:
        return self.packing(
            s, pair, load, PACKING + s.is_testing(), s.fresh_counts[pair] * s.is_testing()
        )


def save_corrections(path: storage.PathLike, weights: Floats, record: dict[str, Any]) -> None:
    document = storage.stamp("corrections", FORMAT_VERSION) | record
    storage.write_json(path, document | {"weights": weights.tolist()})


def _load_corrections(path: storage.PathLike) -> tuple[Floats, dict[str, Any]]:
    record = storage.read_json(path, "corrections", FORMAT_VERSION)
    with storage.naming(path):
        weights = np.array(record.pop("weights"), np.float64)
        if weights.shape != SHAPE or not np.abs(weights).max() < 100:
            raise ValueError(f"the weights must be small numbers, of shape {SHAPE}")
    return weights, record


class Corrected(Trained):
    """`StopAware` with learned corrections, from `weights`: an array, or a file of `evolve`."""

    def __init__(
        self,
        env: EnvLike,
        weights: Floats | storage.PathLike | None = None,
        *,
        seed: int | None = None,
    ) -> None:
        super().__init__(env, seed=seed)
        self._given, self.record = weights, dict[str, Any]()
        self._load(self.problem.rounds)

    def _load(self, rounds: bool) -> None:
        shipped = Path(__file__).with_name(f"corrections-{'rounds' if rounds else 'samples'}.json")
        weights = shipped if self._given is None else self._given
        if not isinstance(weights, np.ndarray):
            weights, self.record = _load_corrections(weights)
        if not np.isfinite(weights).all():
            raise ValueError("the weights must be finite")
        self.parameters = {"weights": weights.flatten(), "weight_count": math.prod(SHAPE)}
        self._rounds = rounds

    def seat(self, states: States, rows: int | None = None, rounds: bool | None = None) -> Seated:
        if (wanted := self.problem.rounds if rounds is None else rounds) != self._rounds:
            self._load(wanted)
        return super().seat(states, rows, rounds)

    def sampler_class(self) -> type[Sampler]:
        return CorrectingUnderVerify if self.problem.rule.adopts else Correcting
