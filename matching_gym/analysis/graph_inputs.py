"""The observation, scaled and laid out pair by pair, with the recommendation and the settings.

No input compares one pair with another. A network must work that out for itself.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._compiler import entry, hot
from ..core.state import Floats, State
from ..problem import Problem
from .tracker import Tracker

_FAMILIES = "bernoulli", "poisson", "exponential", "bounded"  # but the Gaussian
# Saved policies depend on these. Counts and sizes are logs, and means are in units of the noise.
NAMES = (
    *("fits", "allowed", "recommended", "sampled", "waiting", "clearance"),
    *("player_mean", "arm_mean", "arm_rank", "count", "fresh_count"),
    *("player_hint", "arm_hint", "player_hinted", "arm_hinted"),
    *("phase", "samples_left", "epsilon"),
    *("seats", "players", "arms", "two_sided", "rounds", "confidence"),
    *_FAMILIES,
)
FITS, ALLOWED, RECOMMENDED, SAMPLED, WAITING, CLEARANCE = range(6)
PLAYER_MEAN, ARM_MEAN, ARM_RANK, COUNT, FRESH_COUNT = range(6, 11)
HINT, HINTED, PHASE, SAMPLES_LEFT, EPSILON, SEATS, PLAYERS, ARMS, TWO_SIDED = 11, 13, *range(15, 22)
LIMIT = 1e6  # of any input's size
_LEAST_MEAN = 1e-300
_AS_THEY_ARE, _BERNOULLI, _POISSON, _EXPONENTIAL = range(4)
_SCALES = {"bernoulli": _BERNOULLI, "poisson": _POISSON, "exponential": _EXPONENTIAL}


@hot
def _steadied(scale: int, mean: float) -> float:
    """Where the noise depends on the mean, the usual transform under which it is 1 everywhere."""
    if scale == _BERNOULLI:
        return 2.0 * math.asin(math.sqrt(min(max(mean, 0.0), 1.0)))
    if scale == _POISSON:
        return 2.0 * math.sqrt(max(mean, 0.0))
    return math.log(max(mean, _LEAST_MEAN)) if scale == _EXPONENTIAL else mean


@hot
def _fill_means(s: State, side: int, scale: int, out: NDArray[np.float32], units: Floats) -> None:
    total = sampled = plain = 0.0
    for pair in range(s.pairs):
        if s.counts[pair] > 0.0:
            mean = s.scores[side * s.pairs + pair]
            total, sampled, plain = total + _steadied(scale, mean), sampled + 1.0, plain + mean
    level = total / max(sampled, 1.0)
    noise = math.sqrt(s.noise(side * s.pairs, plain / max(sampled, 1.0)))
    units[2 * side], units[2 * side + 1] = level, noise
    for pair in range(s.pairs):
        if s.counts[pair] > 0.0:
            mean = _steadied(scale, s.scores[side * s.pairs + pair]) - level
            out[pair, PLAYER_MEAN + side] = min(
                max(mean / (1.0 if scale else noise), -LIMIT), LIMIT
            )


@entry
def _fill_inputs(states: State, scale: int, out: NDArray[np.float32], units: Floats) -> None:
    for row in range(len(out)):
        s, own = states.row(row), out[row]
        for side in range(1 + s.two_sided):
            _fill_means(s, side, scale, own, units[row])
        left = math.log(1.0 + s.steps_left)
        for pair in range(s.pairs):
            i = s.player_of[pair]
            own[pair, RECOMMENDED] = s.arm_of[i] == pair - i * s.arms
            if s.counts[pair] > 0.0:
                own[pair, SAMPLED], own[pair, COUNT] = 1.0, math.log(s.counts[pair])
            own[pair, SAMPLES_LEFT] = left
            if not s.two_sided and s.allows(pair):
                own[pair, ARM_RANK] = s.scores[s.pairs + pair] + 0.5 * (s.players - 1)
            if not s.step_budget:  # where these settings end nothing
                own[pair, EPSILON] = min(s.epsilon / units[row, 1], LIMIT)
            if s.remembers and not s.step_budget:  # only then does the observation show these
                own[pair, CLEARANCE] = min(max(s.clearances[pair], -1.0), 1.0)
                own[pair, WAITING], own[pair, PHASE] = s.is_waiting(pair), s.is_testing()
                own[pair, FRESH_COUNT] = math.log1p(s.fresh_count(pair))
            for side in range(2):
                if s.has_hint(side * s.pairs + pair):
                    own[pair, HINT + side] = s.standard_hints[side * s.pairs + pair]
                    own[pair, HINTED + side] = 1.0


class GraphTracker:
    """Turns observations into flat inputs: `NAMES` for each pair in turn."""

    def __init__(self, problem: Problem) -> None:
        if problem.goal != "stable":
            raise ValueError("the graph network reads no duties, so it takes no goal")
        self._tracker, self._scale = Tracker(problem), _SCALES.get(problem.family, _AS_THEY_ARE)
        fixed = np.zeros((*problem.shape, len(NAMES)), np.float32)
        fixed[..., FITS] = fixed[..., ALLOWED] = problem.allowed
        fixed[..., SEATS] = np.log(np.clip(problem.seating.capacities, 1, problem.players + 1))
        confidence = 0.0 if problem.budget else math.log1p(-math.log(problem.delta))
        settings = problem.two_sided, problem.rounds, confidence
        family = (problem.family == name for name in _FAMILIES)
        fixed[..., PLAYERS:] = *np.log(problem.shape), *settings, *family
        self._fixed = fixed.reshape(problem.pairs, -1)

    def __call__(self, observation: Mapping[str, Any]) -> NDArray[np.float32]:
        self.states, batch = self._tracker.follow(observation)
        inputs = np.tile(self._fixed, (math.prod(batch), 1, 1))
        self._units = np.ones((len(inputs), 4))  # each side's level and noise
        _fill_inputs(self.states, self._scale, inputs, self._units)
        if "seated" in observation:  # a round is being filled
            inputs[..., FITS] = observation["action_mask"]
        return inputs.reshape(*batch, -1)

    def scaled(self, means: Floats) -> Floats:
        """Each row's true means, (2, players, arms), in the units of the last call's inputs."""
        units = self._units.reshape(-1, 2, 2, 1, 1)
        if self._scale:
            return np.vectorize(_steadied)(self._scale, means) - units[:, :, 0]
        return (means - units[:, :, 0]) / units[:, :, 1]
