"""`analyse`: what the built-in agents see in an observation, for agents of your own."""

import dataclasses
import math
import threading
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from ..core import kernels
from ..core.state import Bools, Floats, Ints
from ..problem import EnvLike, problem_of
from ..problem.building import States
from .tracker import Tracker

_latest = threading.local()


@dataclasses.dataclass(frozen=True)
class Analysis:
    """Arrays that are flat by pair, like the observation's, with a row for each of a batch.

    Attributes:
        matching: The recommendation: each player's arm, or -1.
        challenges: Whether the pair is one that might block it.
        indexes: A challenge's index; inf for any other pair.
        clearances: Its share of the evidence that it needs. It is open below 1; inf for others.
        player_leaders, arm_leaders: The pair that leads its comparison on that side, or -1 if
            that comparison is absent or silent.
        anchors: The anchor of a pair that can lead; NaN for others.
    """

    matching: Ints
    challenges: Bools
    indexes: Floats
    clearances: Floats
    player_leaders: Ints
    arm_leaders: Ints
    anchors: Floats


def read_states(states: States, batch: tuple[int, ...] = (), first: int = 0) -> Analysis:
    """Of the state `first`, or of a batch from there."""
    rows = slice(first, first + math.prod(batch))
    shape = states["counts"][rows].shape
    clearances, leaders, anchors = np.empty(shape), np.empty((2, *shape), np.int64), np.empty(shape)
    kernels.read_challenges(states, first, clearances, leaders, anchors)
    stored = states["arm_of"][rows].copy(), states["sides"][rows] > 0, states["index"][rows].copy()
    tables = *stored, clearances, *leaders, anchors
    return Analysis(*(table.reshape(*batch, -1) for table in tables))


def analyse(env: EnvLike, observation: Mapping[str, ArrayLike]) -> Analysis:
    """The recommendation, challenges, leaders and anchors of one observation, or of a batch.

    `env` is any of our envs, wrapped or not, or its `Problem`. The answer depends on the
    observation alone, and comes fastest when each call is one step after the last.

    Example:
        >>> import gymnasium as gym
        >>> from matching_gym import analyse
        >>> env = gym.make("MatchingMarket-v0", market="serial", two_sided=True, stopping="verify2")
        >>> observation, info = env.reset(seed=0)
        >>> seen = analyse(env, observation)
        >>> print(seen.challenges.sum(), "challenges")
        20 challenges
    """
    problem, tracker = problem_of(env), getattr(_latest, "tracker", None)
    if tracker is None or (tracker.problem is not problem and tracker.problem != problem):
        tracker = _latest.tracker = Tracker(problem)
    return read_states(*tracker.follow(observation))
