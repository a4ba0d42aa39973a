"""Notices a policy that will never reach a certificate."""

import warnings
from typing import Any

import numpy as np

from matching_gym import Problem
from matching_gym.analysis.challenges import read_states
from matching_gym.core.state import Bools, Floats
from matching_gym.errors import AgentWarning
from matching_gym.problem.building import States

from .batches import Batch

_SHORTEST_WINDOW = 500
_FEWEST_WINDOWS = 10  # within the step limit, for a warning to be worth giving


class StuckWatch:
    """Warns early of a policy that will run to the step limit. It looks once in each window.

    A comparison gains little except from samples of its less sampled pair. An episode is stuck
    if, for the later half of its steps, no open challenge has had one.
    """

    def __init__(self, problem: Problem, batch: Batch, step_limit: int) -> None:
        self._batch, self._limit = batch, step_limit
        self._window, self._calls = max(_SHORTEST_WINDOW, 2 * problem.pairs), 0
        self._counts = np.zeros((batch.rows, problem.pairs))
        self._steps = np.zeros(batch.rows, np.int64)
        self._idle = np.zeros(batch.rows, np.int64)  # the steps since an episode last got on
        self._done = problem.budget is not None or step_limit < _FEWEST_WINDOWS * self._window

    def _has_got_on(self, counts: Floats) -> Bools:
        def read(name: str) -> Any:
            return np.concatenate([getattr(own, name) for own in seen])

        states: list[States] = [base.episodes.states for base in self._batch.bases]
        seen, is_sampled = [read_states(own, (len(own),)) for own in states], counts > self._counts
        is_open, rows = read("clearances") < 1, np.arange(len(counts))[:, None]
        served = np.zeros_like(is_open)
        for leaders in read("player_leaders"), read("arm_leaders"):
            is_rarer = counts[rows, leaders] < counts
            served |= (leaders >= 0) & np.where(is_rarer, is_sampled[rows, leaders], is_sampled)
        return np.logical_or((served & is_open).any(axis=1), ~is_open.any(axis=1))

    def after_step(self, wanted: Bools) -> None:
        self._calls += 1
        if self._done or self._calls % self._window:
            return
        steps = self._batch.steps() * wanted
        counts = self._batch.gathered(lambda own: own.states["counts"].copy())
        is_new, idle = steps < self._window, self._idle + steps - self._steps
        self._idle = np.where(is_new | self._has_got_on(counts), 0, idle)
        self._counts, self._steps = counts, steps
        if (2 * self._idle > steps).any():
            self._done = True
            warnings.warn(
                "the policy looks stuck: it keeps sampling the same pairs and leaves out others "
                f"that the stop needs, so episodes may run to the limit of {self._limit:,} steps. "
                "Let it draw its actions (deterministic=False, or --stochastic), lower "
                "max_episode_steps (--max-steps), or train it for longer or with action masks",
                AgentWarning,
                stacklevel=2,
            )
