"""Keeps a study's parts in step: its record, its pending trials, its evidence and its agent.

Those parts hold the data and do not update one another. Each telling, correction and change goes
through the ledger, which hands it to them all.
"""

import itertools
import warnings
from typing import Any

import numpy as np

from matching_gym import checks
from matching_gym.core.state import Bools, Ints
from matching_gym.errors import FormatError, StudyWarning

from ..policies.agent import AgentLike
from . import saving
from .agent import Adviser
from .evidence import Evidence
from .pending import NONE_IN_FLIGHT, InFlight
from .record import EMPTY_RECORD, NEVER_FRESH, TrialRecord, Trials, places_of
from .repeats import ToldLog
from .roster import Change, Roster
from .trials import Where, check_trials


class Ledger:
    """It knows people by position. Whatever it refuses changes nothing."""

    def __init__(self, first: Roster, agent: AgentLike) -> None:
        self.first, self._evidence, self._is_stale = first, Evidence(first), False
        self._adviser = Adviser.of(agent, first.problem, self._evidence.state)
        self.record, self.logs = TrialRecord(EMPTY_RECORD), list[ToldLog]()
        self.flight = InFlight(NONE_IN_FLIGHT, first.problem.arms)
        self.study: str | None = None  # the mark on its sheets
        self._warned = False

    @property
    def evidence(self) -> Evidence:
        """The record is replayed only when this is read, so many corrections cost one replay."""
        if self._is_stale:
            self._install(Evidence.replayed(self.first, self.record, self._evidence.clock))
        return self._evidence

    @property
    def adviser(self) -> Adviser:
        _ = self.evidence  # on whose state it sits
        return self._adviser

    @property
    def roster(self) -> Roster:
        return self._evidence.roster

    def take(self, trials: Trials) -> None:
        if not len(trials):
            return
        self.flight.land(trials, self.evidence.clock)
        trials["told_at"] = self.evidence.clock = self.evidence.clock + 1
        self.record.add(trials)
        if (reason := self.evidence.add(trials[~trials["is_discarded"]])) and not self._warned:
            self._warned = True
            warnings.warn(f"the certificate is withheld: {reason}", StudyWarning, stacklevel=3)

    def correct(self, rows: Trials, where: Where, chosen: Bools) -> None:
        trials = self.record.all()
        places = places_of(rows["number"], trials)
        # Each must fit the study as it was then, unless its pair was closed and has opened since.
        eras = np.searchsorted([at for at, _ in self.record.changes], trials["told_at"][places])
        is_open = self.roster.problem.allowed[*rows["pair"].T] & ~rows["is_discarded"]
        reopened = np.zeros_like(chosen)
        for era, roster in enumerate(self._rosters()):
            own = chosen & (eras == era)
            is_later = (rows["pair"] >= roster.problem.shape).any(axis=1)
            for pair in self.roster.names(rows["pair"][is_later & own]):
                raise ValueError(f"the pair {pair} has someone who joined after that trial")
            reopened[own] = roster.is_closed(rows["pair"][own]) & is_open[own]
            check_trials(roster, rows, where, own, rows["is_discarded"] | reopened)
        amended = trials[places]
        for field in "pair", "rewards", "is_discarded":
            amended[field] = rows[field]
        if reopened.any():  # it counts from now on, like a past trial
            self._evidence.clock += 1
            amended[["asked_at", "told_at"]][reopened] = NEVER_FRESH, self._evidence.clock
        self.amend(places[chosen], amended[chosen])

    def find(self, number: int, trials: Trials) -> int:
        """Its place among all the record's trials."""
        if (place := int(places_of([checks.whole("trial", number)], trials)[0])) >= 0:
            return place
        if number in self.flight.planned:
            raise ValueError(f"trial {number} is still pending; tell it, or cancel it")
        if number <= self.record.earlier:
            raise ValueError(f"trial {number} is from an earlier release, which kept only totals")
        raise ValueError(f"no trial {number} was told; the list of trials has their numbers")

    def amend(self, places: Ints, trials: Trials) -> None:
        self.record.amend(places, trials)
        self._is_stale = True

    def _install(self, evidence: Evidence) -> None:
        self._adviser = self._adviser.moved(evidence.problem, evidence.state)
        self._evidence, self._warned, self._is_stale = evidence, False, False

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
            "trials": self.flight.saved(self.roster.problem.arms),
            "logs": [log.saved() for log in self.logs],
            "record": self.record.saved(),
        }

    def restore(self, agent: str, document: dict[str, Any]) -> None:
        self.record, self.study = TrialRecord(document["record"]), document["study"]
        self._evidence = Evidence.restored(self._rosters()[-1], document)
        problem, state = self.evidence.problem, self.evidence.state
        if ":" in agent:
            self._adviser = Adviser.restored(agent, document["own_agent"], problem, state)
        else:
            self._adviser = Adviser.of(agent, problem, state)
        self.adviser.resume(document.get("tracking", {}))
        self.logs = [ToldLog.restored(log) for log in document["logs"]]
        self.flight = InFlight(document["trials"], problem.arms)
        if not all(0 <= i < problem.players for i, _ in self.flight.pending):
            raise FormatError("a pending trial names a pair that the market does not have")
        if saving.overlooked_ties(problem, state, document):
            warnings.warn(
                "an earlier release saved this experiment, and overlooked what tied ranks mean for "
                "its goal; every trial is kept, and the recommendation is tested anew",
                StudyWarning,
                stacklevel=3,
            )
