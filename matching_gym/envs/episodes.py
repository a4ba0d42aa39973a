"""A batch of running episodes: what the single and the vector environment share."""

import copy
import functools
from collections.abc import Sequence
from typing import Any, Self

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from .. import checks
from ..analysis.evidence_gains import evidence_gains
from ..analysis.masks import useful_pairs
from ..core import kernels
from ..core.kernels import step_rounds
from ..core.randomness import as_key, fork_keys
from ..core.state import Bools, Floats, Ints
from ..markets.market import Market
from ..markets.sources import MarketLike, MarketSource
from ..pickling import OwnsArrays
from ..problem import Problem
from ..problem.building import ShownKeys, States, allocate_states
from .spaces import whole_type

Observation = dict[str, NDArray[Any]]


def dtypes(problem: Problem, floats: bool) -> tuple[np.dtype[np.generic], np.dtype[np.generic]]:
    """Of the counts, and of the arms' means or ranks."""
    whole = whole_type(problem, floats)
    return whole, np.dtype(np.float64) if problem.two_sided else whole


class View(OwnsArrays):
    """Some states' observations and info. The kernels keep them up to date; callers get copies."""

    def __init__(self, problem: Problem, states: States, floats: bool = False) -> None:
        rows, self._states = len(states), states
        self._keys = (problem.arm_key, "counts", "player_means")
        self._dtypes = dtypes(problem, floats)
        self._tables = np.zeros((3, rows, problem.pairs))  # one block, which is quicker to copy
        self._shown_keys = ShownKeys(problem)
        self._shown = np.zeros((rows, self._shown_keys.size))
        self._matchings = np.zeros((rows, problem.players), np.int64)
        self._progress, self._open = np.zeros(rows), np.zeros(rows, np.int64)

    def _typed(self, tables: Floats) -> tuple[NDArray[Any], Floats, NDArray[Any]]:
        return tables[0].view(self._dtypes[0]), tables[1], tables[2].view(self._dtypes[1])

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "arrays"}

    @functools.cached_property
    def arrays(self) -> kernels.View:
        return *self._typed(self._tables), self._shown, self._matchings, self._progress, self._open

    def fill(self, rows: Ints) -> None:
        kernels.observe_rows(self._states, rows, self.arrays)

    def observation(self, row: int | slice = slice(None)) -> Observation:
        counts, means, arms = self._typed(self._tables[:, row].copy())
        shown = self._shown_keys.split(self._shown[row].copy()) if self._shown.size else {}
        return {self._keys[0]: arms, "counts": counts, "player_means": means, **shown}

    def info(self) -> dict[str, NDArray[Any]]:
        return {
            "matching": self._matchings.copy(),
            "progress": self._progress.copy(),
            "open_challenges": self._open.copy(),
        }


def observe(problem: Problem, state: States) -> Observation:
    """Of a lone state."""
    view = View(problem, state)
    view.fill(np.zeros(1, np.int64))
    return view.observation(0)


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

    final_useful: Bools | None = None  # of each row's last episode, if a wrapper wants them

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
        if row not in self._markets:
            if self._first and (self.source.is_fixed or not self.started):
                return self._first[0]
            self._markets[row] = self.source.market_of(self.truths[row])
        return self._markets[row]

    def start(
        self,
        rows: Ints,
        seeds: list[int | None],
        episodes: list[int | None],
        markets: Sequence[MarketLike | None],
        rng: np.random.Generator,
    ) -> None:
        """Start the given episodes, by default the first of a new seed or the next of the old.

        One of `markets` takes the place of the episode's own.
        """
        keys, numbers = self.seeds[rows], self.numbers[rows] + 1
        for n, (seed, episode) in enumerate(zip(seeds, episodes, strict=True)):
            if seed is not None or not self.started:
                keys[n], numbers[n] = as_key(int(rng.integers(2**63)) if seed is None else seed), 0
            if episode is not None:
                numbers[n] = episode
        chosen = {
            int(rows[n]): self.source.stand_in(market, int(keys[n]), int(numbers[n]))
            for n, market in enumerate(markets)
            if market is not None
        }
        self._begin(rows, keys, numbers, chosen)

    def start_next(self, rows: Ints) -> None:
        if self._upcoming is None:
            return self._begin(rows, self.seeds[rows], self.numbers[rows] + 1, {})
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

    def _begin(self, rows: Ints, seeds: Ints, numbers: Ints, chosen: dict[int, Market]) -> None:
        if chosen and len(self.truths) < len(self.states):
            self.truths = self.truths.repeat(len(self.states), axis=0)
        markets = None
        if len(self.truths) == len(self.states):  # otherwise all share one fixed market
            self.truths[rows], markets = self.source.draw(seeds, numbers)
        for row, market in chosen.items():
            self.truths[row] = self.source.tables_of(market)
        self.seeds[rows], self.numbers[rows], self.started = seeds, numbers, True
        self._start_states(rows)
        self._markets.update(zip(rows.tolist(), markets or (), strict=False))
        self._markets.update(chosen)

    def reseed(self, seed: int) -> None:
        """Give the running episodes other rewards to come, and other episodes to follow them."""
        self.states["reward_key"][:] = fork_keys(self.states["reward_key"], seed)
        self.seeds[:], self._is_drawn[:] = fork_keys(self.seeds, seed), False

    def _start_states(self, rows: Ints) -> None:
        self._is_drawn[rows] = False
        if self.final_useful is not None:
            self.final_useful[rows] = useful_pairs(self.states)[rows]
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
    _budget: int | None = None

    @property
    def problem(self) -> Problem:
        """The public description, which cannot be changed."""
        return self.episodes.problem

    def useful_pairs(self) -> Bools:
        """For each episode, the open challenges and their leaders; every pair if none is open."""
        return useful_pairs(self.episodes.states)

    def keep_final_useful_pairs(self) -> None:
        self.episodes.final_useful = self.useful_pairs()

    def final_useful_pairs(self) -> Bools | None:
        """Those with which each last episode ended. A same-step reset has replaced its state."""
        return self.episodes.final_useful

    def evidence_gains(self) -> Floats:
        """For each episode, what `EvidenceShaping` would give for a sample of each pair."""
        return evidence_gains(self.episodes.states)

    def instability(self) -> Floats:
        """Of each episode's recommendation. It reads the true means, so no policy may see it."""
        found = np.empty(len(self.episodes.states))
        kernels.measure_instability(self.episodes.states, self.episodes.truths, found)
        return found

    def budget_left(self) -> Ints:
        """Each episode's steps, or 0 if the env has no budget."""
        return self.episodes.states["steps_left"].copy()

    def fork(self, seed: int) -> Self:
        """A copy for planning: the same episode so far, with other rewards to come.

        Each seed gives other rewards, and none gives this env's own, as a `deepcopy` would. The
        true market is the same, so a planner that samples a fork gets information for free.
        """
        checks.whole("seed", seed, 0)
        if not self.episodes.started:
            raise gym.error.ResetNeeded("call reset() first")
        unchanging = self.episodes.source, self.problem, getattr(self, "spec", None)
        twin = copy.deepcopy(self, {id(shared): shared for shared in unchanging})
        twin.episodes.reseed(seed)
        return twin

    def fix_budget(self, budget: int) -> None:
        """End episodes after so many samples, in place of the stopping rule."""
        if self.problem.budget:
            raise ValueError("this env has a budget of its own, so FixedBudget does not apply")
        self.episodes.states["budget"][:] = budget
