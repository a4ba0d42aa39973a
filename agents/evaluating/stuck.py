"""Warns early of a policy that will run to the step limit."""

import warnings

import numpy as np

from matching_gym import Problem
from matching_gym.analysis.challenges import read_states
from matching_gym.core.state import Bools, Floats, Ints
from matching_gym.problem.building import States

_SHORTEST_WINDOW = 500


class StuckWatch:
    """Looks at the running episodes once in each window of steps.

    A comparison gains little except from samples of its less sampled pair. An episode is stuck
    if, for the later half of its steps, no open challenge has had one.
    """

    def __init__(self, problem: Problem, states: States, step_limit: int) -> None:
        self._states, self._limit = states, step_limit
        self._window, self._calls = max(_SHORTEST_WINDOW, 2 * problem.pairs), 0
        self._before = np.zeros_like(states["counts"])
        self._idle = np.zeros(len(states), np.int64)  # the steps since an episode last got on
        self._done = problem.budget is not None or step_limit < 10 * self._window

    def _has_got_on(self, counts: Floats) -> Bools:
        seen, is_sampled = read_states(self._states, (len(counts),)), counts > self._before
        is_open, rows = seen.clearances < 1, np.arange(len(counts))[:, None]
        served = np.zeros_like(is_open)
        for leaders in seen.player_leaders, seen.arm_leaders:
            is_rarer = counts[rows, leaders] < counts
            served |= (leaders >= 0) & np.where(is_rarer, is_sampled[rows, leaders], is_sampled)
        return np.logical_or((served & is_open).any(axis=1), ~is_open.any(axis=1))

    def after_step(self, steps: Ints) -> None:
        """`steps` are those of each running episode so far."""
        self._calls += 1
        if self._done or self._calls % self._window:
            return
        counts = self._states["counts"].copy()
        is_new = steps < self._window
        self._idle = np.where(is_new | self._has_got_on(counts), 0, self._idle + self._window)
        self._before = counts
        if (2 * self._idle > steps).any():
            self._done = True
            warnings.warn(
                "the policy looks stuck: it keeps sampling the same pairs and leaves out others "
                f"that the stop needs, so episodes may run to the limit of {self._limit:,} steps. "
                "Let it draw its actions (deterministic=False, or --stochastic), lower "
                "max_episode_steps (--max-steps), or train it for longer or with action masks",
                stacklevel=2,
            )
