"""Trials in the user's terms: why one is refused, and how they are listed."""

from collections import defaultdict
from collections.abc import Callable, Collection
from typing import TYPE_CHECKING

import numpy as np

from matching_gym.core.state import Bools
from matching_gym.envs.spaces import reward_range
from matching_gym.errors import TableError

from .pending import Awaited
from .record import SOURCES, TrialRecord, Trials
from .roster import Roster

if TYPE_CHECKING:
    import pandas as pd

# The place of a trial's field, in words. The fields are the player, the arm, and the rewards.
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
    is_half: Bools | bool = False,
) -> None:
    """Only the chosen are checked, and those set aside only for their rewards."""
    problem, error = roster.problem, ValueError if where is in_arguments else TableError
    rewards, (low, high) = trials["rewards"][:, : 1 + problem.two_sided], reward_range(problem)
    valid, need = (rewards >= low) & (rewards <= high), f"in [{low:g}, {high:g}]"
    if problem.family == "poisson":
        valid, need = valid & (rewards == np.floor(rewards)), f"whole and {need}"
    elif problem.family == "exponential":
        valid, need = valid & (rewards > 0), f"above 0 and at most {high:g}"
    valid |= np.isnan(rewards) & np.reshape(is_half, (-1, 1))
    for trial, side in np.argwhere((~valid.T & chosen).T)[:1]:
        shown = "NaN" if np.isnan(rewards[trial, side]) else rewards[trial, side]
        raise error(
            f"{where(trial, 2 + side)}: {problem.family} rewards must be {need}, not {shown}"
        )
    counted = np.flatnonzero(np.ones(len(trials), np.bool_) & chosen & np.logical_not(is_set_aside))
    for trial in counted[~problem.allowed[*trials["pair"][counted].T]][:1].tolist():
        i, k = trials["pair"][trial].tolist()
        why = "is unacceptable" if problem.seating.capacities[k] else "is at an arm with no seat"
        if i in roster.players.absent or k in roster.arms.absent:
            why = "has someone who has left the study"
        place = "" if where is in_arguments else f"{where(trial, 0)}: "
        raise error(f"{place}the pair {roster.names([(i, k)])[0]} {why}")


def in_words(roster: Roster, trial: Trials) -> str:
    (player, arm), rewards = roster.names([trial["pair"]])[0], trial["rewards"]
    return f"{player} with {arm}, " + " and ".join(f"{x:.12g}" for x in rewards if not np.isnan(x))


def trial_table(roster: Roster, record: TrialRecord, lone: Collection[Awaited]) -> "pd.DataFrame":
    """A discarded trial's rewards move to its note, so that no mean or log takes them in."""
    import pandas as pd

    trials, notes = record.all(), defaultdict(list)
    for own in lone:
        notes[own.number].append("rated by one side" + ", and not pending" * own.is_cancelled)
    trials = np.concatenate([trials, *(own.as_trial() for own in lone)])
    for trial in record.corrected():
        notes[trial["number"]].append(f"corrected from {in_words(roster, trial)}")
    for trial in trials[trials["is_discarded"]]:
        notes[trial["number"]].append(f"discarded: {in_words(roster, trial)}")
    ids = {number: own for own, number in record.ids.items()}
    rewards = np.where(trials["is_discarded"], np.nan, trials["rewards"].T)
    return pd.DataFrame(
        {
            "trial": trials["number"],
            "player": roster.players.at(trials["pair"][:, 0]),
            "arm": roster.arms.at(trials["pair"][:, 1]),
            **dict(zip(REWARD_NAMES[: 1 + roster.problem.two_sided], rewards, strict=False)),
            "source": [SOURCES[source] for source in trials["source"]],
            "note": ["; ".join(notes.get(number, ())) for number in trials["number"].tolist()],
        }
        | ({"id": [*map(ids.get, trials["number"].tolist())]} if ids else {})
    )
