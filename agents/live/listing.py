"""The record's trials, by name."""

from collections import defaultdict
from typing import Any

import numpy as np

from .record import SOURCES, TrialRecord
from .roster import Roster
from .validating import REWARD_NAMES


def in_words(roster: Roster, trial: Any) -> str:
    (player, arm), rewards = roster.names([trial["pair"]])[0], trial["rewards"]
    return f"{player} with {arm}, " + " and ".join(f"{x:.12g}" for x in rewards if not np.isnan(x))


def trial_table(roster: Roster, record: TrialRecord) -> Any:
    """A discarded trial's rewards move to its note, so that no mean or log takes them in."""
    import pandas as pd

    trials, notes = record.all(), defaultdict(list)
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
