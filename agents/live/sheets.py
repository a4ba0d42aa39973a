"""An experiment's rounds as sheets to fill in. Each trial has a number, so none counts twice."""

import math

import numpy as np

from matching_gym import storage
from matching_gym.files.options import ReadOptions
from matching_gym.files.writing import write_csv

from ..rules.stop_aware import StopAware
from .experiment import Experiment
from .logs import Log, read_log
from .taken import trial_numbers


class SheetExperiment(Experiment):
    """What the command adds to an experiment. The file is the same."""

    def write_sheet(self, path: storage.PathLike) -> None:
        """A row for each pending trial."""
        rewards = ["player_reward", "arm_reward"][: 1 + self.problem.two_sided]
        numbers = (number for number, _ in self._flight.pending.values())
        trials = zip(numbers, self.pending, strict=True)
        rows = [(number, *pair, *[None] * len(rewards)) for number, pair in trials]
        write_csv(path, [("trial", "player", "arm", *rewards), *rows])

    def take_sheet(self, path: storage.PathLike, options: ReadOptions) -> tuple[int, int]:
        """Record the filled rows as one round. Returns how many, and how many were not pending."""
        sides, flight = (self._players, self._arms), self._flight
        records, pairs = read_log(path, sides, self.problem.two_sided, options, skip=True)
        column, sheet = records.sheet.find("trial"), records.sheet
        waiting = {number: pair for pair, (number, _) in flight.pending.items()}
        chosen, seen = np.zeros(len(pairs), np.bool_), set()
        numbers = trial_numbers(records)
        trials = zip(records.rows, numbers.tolist(), pairs.tolist(), strict=True)
        for record, (row, number, (i, k)) in enumerate(trials):
            pair = i * self.problem.arms + k
            fits = waiting.get(int(number), pair) == pair
            if number in seen or not (fits and 1 <= number <= flight.issued and number % 1 == 0):
                raise ValueError(
                    f"{sheet.where(row, column)}: no such trial was asked for, or it is repeated"
                )
            seen.add(number)
            chosen[record] = number in waiting
        self._check_rewards(records.values, lambda record, side: records.where(record, 2 + side))
        self._taken.add(numbers[chosen], Log.of(path, pairs[chosen], records.values[chosen]))
        self._record(pairs[chosen], records.values[chosen])
        return int(chosen.sum()), int((~chosen).sum())

    def rounds_left(self) -> int | None:
        """A rough forecast, from the busiest player or arm; None until every challenge is tried."""
        observation, state = self.observation, self._state
        if self.certified:
            return 0
        if (observation["counts"][state["sides"][0] > 0] == 0).any():
            return None
        seated = StopAware(self.problem).seat(state, rounds=True)
        seated.answer(np.zeros(1, np.int64))
        return math.ceil(seated.samplers["rounds_left"][0])
