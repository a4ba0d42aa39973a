"""Warns early of a policy that will run to the step limit."""

import warnings

import numpy as np

from matching_gym import Problem
from matching_gym.core.state import Ints, view
from matching_gym.tracker import useful_pairs


class StuckWatch:
    """Looks at the running episodes once in each window of steps."""

    def __init__(self, problem: Problem, buffers: Ints, step_limit: int) -> None:
        self._problem, self._buffers, self._limit = problem, buffers, step_limit
        self._window, self._steps = max(500, 2 * problem.pairs), 0
        self._before = np.zeros_like(view(buffers, "counts"))
        self._done = step_limit < 10 * self._window

    def after_step(self) -> None:
        self._steps += 1
        if self._done or self._steps % self._window:
            return
        counts = view(self._buffers, "counts").copy()
        added, self._before = counts - self._before, counts
        neglects = (useful_pairs(self._problem, self._buffers) & (counts == 0)).any(axis=1)
        repeats = added.max(axis=1) == self._window
        if (repeats | (neglects & (counts.max(axis=1) > self._window / 4))).any():
            self._done = True
            warnings.warn(
                "the policy looks stuck: it keeps sampling the same pairs and leaves out others "
                f"that the stop needs, so episodes may run to the limit of {self._limit:,} steps. "
                "Let it draw its actions (deterministic=False, or --stochastic), lower "
                "max_episode_steps (--max-steps), or train it for longer or with action masks",
                stacklevel=2,
            )
