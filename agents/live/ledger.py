"""Keeps a study's parts in step: its record, its trials in flight, its evidence and its agent."""

import itertools
import warnings
from typing import Any

import numpy as np

from matching_gym import Problem, checks
from matching_gym.core.state import Bools
from matching_gym.files.long import Records
from matching_gym.files.options import Source
from matching_gym.problem.building import States

from . import saving
from .advising import Adviser
from .evidence import Evidence
from .flight import NONE_IN_FLIGHT, InFlight
from .logs import Log, ToldLogs
from .record import EMPTY_RECORD, LOG, PAST, TrialRecord, Trials, differ, places_of
from .repeats import Screening
from .roster import Change, Roster
from .validating import Where, check_trials


class Ledger:
    """It knows people by position. Whatever it refuses changes nothing."""

    def __init__(self, first: Roster, agent: Any) -> None:
        self.first, self.evidence = first, Evidence(first)
        self.adviser = Adviser.of(agent, self.problem, self.state)
        self.record, self.logs = TrialRecord(EMPTY_RECORD), ToldLogs([])
        self.flight = InFlight(NONE_IN_FLIGHT, self.problem.arms)
        self.study: str | None = None  # the mark on its sheets
        self._warned = False

    @property
    def roster(self) -> Roster:
        return self.evidence.roster

    @property
    def problem(self) -> Problem:
        return self.roster.problem

    @property
    def state(self) -> States:
        return self.evidence.state

    def take(self, trials: Trials) -> None:
        if not len(trials):
            return
        self.flight.land(trials, self.evidence.clock)
        trials["told_at"] = self.evidence.clock = self.evidence.clock + 1
        self.record.add(trials)
        if (reason := self.evidence.add(trials[~trials["is_discarded"]])) and not self._warned:
            self._warned = True
            warnings.warn(f"the certificate is withheld: {reason}", stacklevel=3)

    def take_rows(self, records: Records, rows: Trials, chosen: Bools) -> None:
        """A trial of someone who has since left is kept in the record, and does not count."""
        rows["is_discarded"] = chosen & self.roster.has_left(rows["pair"])
        check_trials(self.roster, rows, records.where, chosen, rows["is_discarded"])
        self.take(rows[chosen])
        if count := rows["is_discarded"].sum():
            message = f"{count} trials are of people who have left, so they are kept as discarded"
            warnings.warn(f"{records.sheet.source}: {message}", stacklevel=2)

    def take_log(
        self, records: Records, rows: Trials, path: Source, found: Screening, only_new: bool
    ) -> int:
        rows["number"], chosen = found.numbers, ~found.is_repeat
        log = Log.of(path, rows[chosen])
        if chosen.any():
            chosen[chosen.copy()] = self.logs.rows_to_tell(log, only_new)
        self.take_rows(records, rows, chosen)
        self.logs.add(log)
        return int(chosen.sum())

    def correct(self, rows: Trials, where: Where, chosen: Bools) -> None:
        trials = self.record.all()
        places = places_of(rows["number"], trials)
        # Each must fit the study as it was then.
        eras = np.searchsorted([at for at, _ in self.record.changes], trials["told_at"][places])
        for era, roster in enumerate(self._rosters()):
            is_later = (rows["pair"] >= roster.problem.shape).any(axis=1)
            for pair in self.roster.names(rows["pair"][is_later & chosen & (eras == era)]):
                raise ValueError(f"the pair {pair} has someone who joined after that trial")
            check_trials(roster, rows, where, chosen & (eras == era), rows["is_discarded"])
        corrected, places = rows[chosen], places[chosen]
        logged = np.isin(trials["source"][places], (LOG, PAST)) & differ(trials[places], corrected)
        self.logs.note_correction(trials[places][logged], corrected[logged])
        for field in "pair", "rewards", "is_discarded":
            trials[field][places] = corrected[field]
        self.replay(trials)

    def find(self, number: int, trials: Trials) -> int:
        """Its place among all the record's trials."""
        if (place := int(places_of([checks.whole("trial", number)], trials)[0])) >= 0:
            return place
        if number in self.flight.planned:
            raise ValueError(f"trial {number} is still pending; tell it, or cancel it")
        if number <= self.record.earlier:
            raise ValueError(f"trial {number} is from an earlier release, which kept only totals")
        raise ValueError(f"no trial {number} was told; the list of trials has their numbers")

    def replay(self, trials: Trials) -> None:
        self._install(Evidence.replayed(self.first, self.record, trials, self.evidence.clock))
        self.record.replace(trials)

    def _install(self, evidence: Evidence) -> None:
        self.adviser = self.adviser.moved(evidence.problem, evidence.state)
        self.evidence, self._warned = evidence, False

    def _rosters(self) -> list[Roster]:
        changes = (change for _, change in self.record.changes)
        return list(itertools.accumulate(changes, Roster.after, initial=self.first))

    def apply(self, change: Change) -> None:
        self._install(self.evidence.after(change))
        self.record.changes.append((self.evidence.clock, change))

    def saved(self) -> dict[str, Any]:
        return {
            "study": self.study,
            **self.evidence.saved(),
            "own_agent": self.adviser.saved,
            "tracking": self.adviser.tracking(),
            "trials": self.flight.saved(self.problem.arms),
            "logs": self.logs.saved(),
            "record": self.record.saved(),
        }

    def restore(self, agent: str, document: dict[str, Any]) -> None:
        self.record, self.study = TrialRecord(document["record"]), document["study"]
        self.evidence = Evidence.restored(self._rosters()[-1], document)
        problem, state = self.problem, self.state
        if ":" in agent:
            self.adviser = Adviser.restored(agent, document["own_agent"], problem, state)
        else:
            self.adviser = Adviser.of(agent, problem, state)
        self.adviser.resume(document.get("tracking", {}))
        self.logs, self.flight = (
            ToldLogs(document["logs"]),
            InFlight(document["trials"], problem.arms),
        )
        if not all(0 <= i < problem.players for i, _ in self.flight.pending):
            raise ValueError("a pending trial names a pair that the market does not have")
        if saving.overlooked_ties(problem, state, document):
            warnings.warn(
                "an earlier release saved this experiment, and overlooked what tied ranks mean for "
                "its goal; every trial is kept, and the recommendation is tested anew",
                stacklevel=3,
            )
