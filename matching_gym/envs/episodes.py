"""A batch of running episodes: what the single and the vector environment share."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import checks
from ..core import kernels
from ..core.rewards import REWARDS, episode_key
from ..core.state import Bools, Ints, view
from ..markets.generators import as_key
from ..markets.market import Market
from ..markets.sources import MarketSource
from ..pickling import OwnsArrays
from ..problem import Problem, allocate_states

Observation = dict[str, NDArray[Any]]


def observe(
    problem: Problem, buffers: Ints, floats: bool = False
) -> tuple[Observation, dict[str, NDArray[Any]]]:
    """Fresh observations of the states, and the part of the info that follows from them."""
    rows = len(buffers)
    shape = rows, problem.pairs
    counts, player_means, arm_values = np.empty(shape, np.int64), np.empty(shape), np.empty(shape)
    info: dict[str, NDArray[Any]] = {
        "matching": np.empty((rows, problem.players), np.int64),
        "progress": np.empty(rows),
        "open_challenges": np.empty(rows, np.int64),
    }
    kernels.observe_rows(buffers, counts, player_means, arm_values, *info.values())
    arms = arm_values if problem.two_sided or floats else arm_values.astype(np.int64)
    counted = counts.astype(np.float64) if floats else counts
    return {problem.arm_key: arms, "counts": counted, "player_means": player_means}, info


def blank_outcome(rows: int) -> dict[str, NDArray[Any]]:
    """The rest of the info, as it stands before a step."""
    return {
        "player_reward": np.zeros(rows),
        "arm_reward": np.zeros(rows),
        "correct": np.zeros(rows, np.bool_),
    }


class Episodes(OwnsArrays):
    """Each row plays episodes 0, 1, 2, ... of its seed."""

    def __init__(self, source: MarketSource, rows: int) -> None:
        self.source, self.problem = source, source.problem
        self.buffers = allocate_states(self.problem, rows)
        self.truths = np.zeros((rows, 2, *self.problem.shape))
        self.markets: list[Market] = [source.market(0, 0)] * rows
        self.seeds: list[int | None] = [None] * rows
        self.numbers = [-1] * rows

    def start(
        self, row: int, seed: int | None, episode: int | None, rng: np.random.Generator
    ) -> None:
        """Start the given episode, by default the first of a new seed or the next of the old."""
        if episode is None:
            episode = self.numbers[row] + 1 if seed is None else 0
        else:
            episode = checks.episode("the episode", episode)
        if seed is None:
            seed = self.seeds[row]
        if seed is None:
            seed = int(rng.integers(2**63))
        self.markets[row] = self.source.market(seed, episode)
        self.seeds[row], self.numbers[row] = seed, episode
        self.truths[row] = self.markets[row].means
        key = episode_key(as_key(seed), episode, REWARDS)
        kernels.start_row(self.buffers, self.truths, row, key)

    def step(self, actions: Ints, active: Bools) -> tuple[Bools, dict[str, NDArray[Any]]]:
        outcome, stopped = blank_outcome(len(actions)), np.zeros(len(actions), np.bool_)
        kernels.step_rows(self.buffers, self.truths, actions, active, stopped, *outcome.values())
        return stopped, outcome

    def fix_budget(self, budget: int) -> None:
        view(self.buffers, "budget")[:] = budget
