"""A batch of running episodes: what the single and the vector environment share."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..analysis.masks import useful_pairs
from ..core import kernels
from ..core.randomness import as_key
from ..core.state import Bools, Ints
from ..markets.market import Market
from ..markets.sources import MarketSource
from ..pickling import OwnsArrays
from ..problem import Problem
from ..states import allocate_states
from .views import View, observe


def blank_outcome(rows: int) -> dict[str, NDArray[Any]]:
    """The part of the info that a step makes, as it stands before one."""
    return {
        "player_reward": np.zeros(rows),
        "arm_reward": np.zeros(rows),
        "correct": np.zeros(rows, np.bool_),
    }


class Episodes(OwnsArrays):
    """Each row plays episodes 0, 1, 2, ... of its seed."""

    def __init__(self, source: MarketSource, rows: int, floats: bool) -> None:
        self.source, self.problem, self.floats = source, source.problem, floats
        self.states = allocate_states(self.problem, rows)
        truths, self._first = source.draw(0, [0])
        self.truths = truths if source.is_fixed else truths.repeat(rows, axis=0)
        self._markets: dict[int, Market] = {}
        self.seeds, self.numbers = np.zeros(rows, np.int64), np.full(rows, -1)
        self.started = False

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
        self._begin(rows, self.seeds[rows], self.numbers[rows] + 1)

    def _begin(self, rows: Ints, seeds: Ints, numbers: Ints) -> None:
        if not self.source.is_fixed:
            self.truths[rows], markets = self.source.draw(seeds, numbers)
            if markets:
                self._markets.update(zip(rows.tolist(), markets, strict=True))
            elif self._markets:
                for row in rows.tolist():
                    self._markets.pop(row, None)
        self.seeds[rows], self.numbers[rows], self.started = seeds, numbers, True
        kernels.start_rows(self.states, self.truths, rows, self.seeds, self.numbers)

    def observe(self) -> View:
        return observe(self.problem, self.states, self.floats)

    def step(self, actions: Ints, active: Bools) -> tuple[View, Bools, dict[str, NDArray[Any]]]:
        rows = len(self.states)
        view, outcome = View(self.problem, rows, self.floats), blank_outcome(rows)
        stopped = np.zeros(rows, np.bool_)
        results = *outcome.values(), stopped
        kernels.step_rows(self.states, self.truths, actions, active, results, view.arrays)  # type: ignore[arg-type]
        return view, stopped, outcome


class Controls:
    """What wrappers may ask of an env, single or vector, besides Gymnasium's interface."""

    episodes: Episodes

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
