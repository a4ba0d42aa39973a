"""Warns early of a policy that will run to the step limit."""

import warnings

import numpy as np

from matching_gym import Problem
from matching_gym.analysis.masks import useful_pairs
from matching_gym.states import States


class StuckWatch:
    """Looks at the running episodes once in each window of steps."""

    def __init__(self, problem: Problem, states: States, step_limit: int) -> None:
        self._states, self._limit = states, step_limit
        self._window, self._steps = max(500, 2 * problem.pairs), 0
        self._before = np.zeros_like(states["counts"])
        self._done = step_limit < 10 * self._window

    def after_step(self) -> None:
        self._steps += 1
        if self._done or self._steps % self._window:
            return
        counts = self._states["counts"].copy()
        added, self._before = counts - self._before, counts
        neglects = (useful_pairs(self._states) & (counts == 0)).any(axis=1)
        idles = self._states["idle_steps"] >= self._window
        repeats = (added.sum(axis=1) == self._window) & (added.max(axis=1) == self._window)
        repeats |= idles & ~added.any(axis=1)
        if (repeats | (neglects & (counts.max(axis=1) > self._window / 4))).any():
            self._done = True
            warnings.warn(
                "the policy looks stuck: it keeps sampling the same pairs and leaves out others "
                f"that the stop needs, so episodes may run to the limit of {self._limit:,} steps. "
                "Let it draw its actions (deterministic=False, or --stochastic), lower "
                "max_episode_steps (--max-steps), or train it for longer or with action masks",
                stacklevel=2,
            )
