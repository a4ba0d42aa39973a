"""Fills rounds one pair at a time, for the two forms of `SeatBySeat`."""

from typing import Any

import numpy as np
from gymnasium import spaces

from ..core.state import Bools, Ints
from ..pickling import OwnsArrays
from ..problem import Problem


class Filling(OwnsArrays):
    """A round for each row. All take the same number of turns, so the rows stay in step."""

    def __init__(self, problem: Problem, rows: int) -> None:
        if not problem.rounds:
            raise ValueError("SeatBySeat fills rounds; use FlatAction where a step is one pair")
        self._problem, self._turns, self.turn = problem, problem.samples_per_step, 0
        self._rows = np.arange(rows)
        self._seated = np.zeros((rows, *problem.shape), np.bool_)
        self._fitting = np.tile(problem.allowed, (rows, 1, 1))

    def space(self, inner: Any) -> spaces.Dict:
        if not isinstance(inner, spaces.Dict):
            raise ValueError("put SeatBySeat inside the wrappers that change the observation")
        flags = spaces.Box(0.0, 1.0, (self._problem.pairs,), np.float64)
        return spaces.Dict({**inner.spaces, "seated": flags, "action_mask": flags})

    def clear(self) -> None:
        self._seated[:], self._fitting[:], self.turn = False, self._problem.allowed, 0

    def seat(self, pairs: Ints) -> Ints | None:
        """Take a turn in each row. After the last one, returns the rounds' actions."""
        fits = self._fitting[self._rows, pairs[:, 0], pairs[:, 1]]
        rows, (players, arms) = self._rows[fits], pairs[fits].T
        self._seated[rows, players, arms], self._fitting[rows, players] = True, False
        is_full = self._seated[rows, :, arms].sum(axis=1) >= self._problem.seating.capacities[arms]
        self._fitting[rows[is_full], :, arms[is_full]] = False
        self.turn += 1
        if self.turn < self._turns:
            return None
        actions = np.where(self._seated.any(axis=2), self._seated.argmax(axis=2), -1)
        self.clear()
        return actions

    def mask(self) -> Bools:
        """The pairs that still fit. Once none does, any allowed pair just passes the turn."""
        is_over = ~self._fitting.any(axis=(1, 2), keepdims=True)
        return (self._fitting | is_over & self._problem.allowed).reshape(len(self._rows), -1)

    def shown(self, observation: dict[str, Any], row: int | slice = slice(None)) -> dict[str, Any]:
        """A copy of the env's observation, with the state of the round."""
        own = {"seated": self._seated.reshape(len(self._rows), -1), "action_mask": self.mask()}
        copies = {key: values.copy() for key, values in observation.items()}
        return copies | {key: flags[row].astype(np.float64) for key, flags in own.items()}


def between_rounds(info: dict[str, Any]) -> dict[str, Any]:
    """The env's own part of the last info again, for a turn in which nothing is drawn."""
    drawn = "player_reward", "arm_reward", "seated"
    own = *drawn, "matching", "progress", "open_challenges", "correct"
    return {
        key: np.zeros_like(value) if key in drawn else np.copy(value) if np.ndim(value) else value
        for key, value in info.items()
        if key.lstrip("_") in own
    }
