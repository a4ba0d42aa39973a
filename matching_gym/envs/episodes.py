"""A batch of running episodes: what the single and the vector environment share."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..analysis.masks import useful_pairs
from ..core import kernels
from ..core.numbers.randomness import as_key
from ..core.rounds import step_rounds
from ..core.state import Bools, Ints
from ..markets.market import Market
from ..markets.sources import MarketSource
from ..pickling import OwnsArrays
from ..problem import Problem
from ..problem.building import allocate_states
from .views import View


def blank_outcome(problem: Problem, rows: int) -> dict[str, NDArray[Any]]:
    """The part of the info that a step makes, as it stands before one."""
    shape = (rows, problem.players) if problem.rounds else rows
    outcome = {
        "player_reward": np.zeros(shape),
        "arm_reward": np.zeros(shape),
        "correct": np.zeros(rows, np.bool_),
    }
    return outcome | {"seated": np.zeros(shape, np.bool_)} if problem.rounds else outcome


class Episodes(OwnsArrays):
    """Each row plays episodes 0, 1, 2, ... of its seed."""

    def __init__(self, source: MarketSource, rows: int, floats: bool) -> None:
        self.source, self.problem = source, source.problem
        self.states = allocate_states(self.problem, rows)
        self.view = View(self.problem, self.states, floats)
        truths, self._first = source.draw(0, [0])
        self.truths = truths if source.is_fixed else truths.repeat(rows, axis=0)
        self._markets: dict[int, Market] = {}
        self.seeds, self.numbers = np.zeros(rows, np.int64), np.full(rows, -1)
        self.started = False
        self._upcoming = np.empty_like(self.truths) if source.draws_in_bulk and rows > 1 else None
        self._is_drawn = np.zeros(rows, np.bool_)

    def market(self, row: int) -> Market:
        if self._first and (self.source.is_fixed or not self.started):
            return self._first[0]
        if row not in self._markets:
            self._markets[row] = self.source.market_of(self.truths[row])
        return self._markets[row]

    def start(
        self,
        rows: Ints,
        seeds: list[int | None],
        episodes: list[int | None],
        rng: np.random.Generator,
    ) -> None:
        """Start the given episodes, by default the first of a new seed or the next of the old."""
        keys, numbers = self.seeds[rows], self.numbers[rows] + 1
        for n, (seed, episode) in enumerate(zip(seeds, episodes, strict=True)):
            if seed is not None or not self.started:
                keys[n], numbers[n] = as_key(int(rng.integers(2**63)) if seed is None else seed), 0
            if episode is not None:
                numbers[n] = episode
        self._begin(rows, keys, numbers)

    def start_next(self, rows: Ints) -> None:
        if self._upcoming is None:
            return self._begin(rows, self.seeds[rows], self.numbers[rows] + 1)
        # A draw's cost is mostly the call, so all rows that lack their next market get it at once.
        if not self._is_drawn[rows].all():
            lacking = np.flatnonzero(~self._is_drawn)
            self._upcoming[lacking] = self.source.draw(
                self.seeds[lacking], self.numbers[lacking] + 1
            )[0]
            self._is_drawn[:] = True
        self.truths[rows] = self._upcoming[rows]
        self.numbers[rows] += 1
        self._start_states(rows)

    def _begin(self, rows: Ints, seeds: Ints, numbers: Ints) -> None:
        markets = None
        if not self.source.is_fixed:
            self.truths[rows], markets = self.source.draw(seeds, numbers)
        self.seeds[rows], self.numbers[rows], self.started = seeds, numbers, True
        self._start_states(rows)
        self._markets.update(zip(rows.tolist(), markets or (), strict=False))

    def _start_states(self, rows: Ints) -> None:
        self._is_drawn[rows] = False
        for row in rows.tolist() if self._markets else ():
            self._markets.pop(row, None)
        kernels.start_rows(self.states, self.truths, rows, self.seeds, self.numbers)
        self.view.fill(rows)

    def step(self, actions: Ints, active: Bools) -> tuple[Bools, dict[str, NDArray[Any]]]:
        outcome, stopped = blank_outcome(self.problem, len(active)), np.zeros(len(active), np.bool_)
        results: Any = *outcome.values(), stopped
        if self.problem.rounds:
            step_rounds(self.states, self.truths, actions, active, results)
            self.view.fill(np.flatnonzero(active))
        else:
            kernels.step_rows(self.states, self.truths, actions, active, results, self.view.arrays)
        return stopped, outcome


class Controls:
    """What wrappers may ask of an env, single or vector, besides Gymnasium's interface."""

    episodes: Episodes
    plays_rounds = False

    @property
    def problem(self) -> Problem:
        """The public description, which cannot be changed."""
        return self.episodes.problem

    def useful_pairs(self) -> Bools:
        """For each episode, the open challenges and their leaders; every pair if none is open."""
        return useful_pairs(self.episodes.states)

    def fix_budget(self, budget: int) -> None:
        """End episodes after so many samples, in place of the stopping rule."""
        self.episodes.states["budget"][:] = budget
