"""Refuses trials that a study cannot take."""

from collections.abc import Callable

import numpy as np

from matching_gym.core.state import Bools
from matching_gym.envs.spaces import reward_range

from .record import Trials
from .roster import Roster

# Of a trial's field: the player, the arm, and then each side's reward.
Where = Callable[[int, int], str]
REWARD_NAMES = "player_reward", "arm_reward"


def in_arguments(_: int, field: int) -> str:
    return ("player", "arm", *REWARD_NAMES)[field]


def check_trials(
    roster: Roster,
    trials: Trials,
    where: Where = in_arguments,
    chosen: Bools | bool = True,
    is_set_aside: Bools | bool = False,
) -> None:
    """Only the chosen are checked, and those set aside only for their rewards."""
    problem = roster.problem
    rewards, (low, high) = trials["rewards"][:, : 1 + problem.two_sided], reward_range(problem)
    valid, need = (rewards >= low) & (rewards <= high), f"in [{low:g}, {high:g}]"
    if problem.family == "poisson":
        valid, need = valid & (rewards == np.floor(rewards)), f"whole and {need}"
    elif problem.family == "exponential":
        valid, need = valid & (rewards > 0), f"above 0 and at most {high:g}"
    for trial, side in np.argwhere((~valid.T & chosen).T)[:1]:
        shown = "NaN" if np.isnan(rewards[trial, side]) else rewards[trial, side]
        raise ValueError(
            f"{where(trial, 2 + side)}: {problem.family} rewards must be {need}, not {shown}"
        )
    counted = np.flatnonzero(np.ones(len(trials), np.bool_) & chosen & np.logical_not(is_set_aside))
    for trial in counted[~problem.allowed[*trials["pair"][counted].T]][:1].tolist():
        i, k = trials["pair"][trial].tolist()
        why = "is unacceptable" if problem.seating.capacities[k] else "is at an arm with no seat"
        if i in roster.players.absent or k in roster.arms.absent:
            why = "has someone who has left the study"
        place = "" if where is in_arguments else f"{where(trial, 0)}: "
        raise ValueError(f"{place}the pair {roster.names([(i, k)])[0]} {why}")
