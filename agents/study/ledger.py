"""Keeps a study's parts in step: its record, its pending trials, its evidence, its programme and
its agent.

Those parts hold the data and do not update one another. Each telling, correction and change goes
through the ledger, which hands it to them all.
"""

import dataclasses
import itertools
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from matching_gym import checks
from matching_gym.core.state import Bools, Ints
from matching_gym.envs.spaces import reward_range
from matching_gym.errors import FormatError, StudyWarning

from ..policies.agent import AgentLike
from . import saving
from .agent import Adviser
from .evidence import Evidence
from .model import Posterior
from .pending import NONE_IN_FLIGHT, InFlight
from .programme import Programme
from .record import EMPTY_RECORD, NEVER_FRESH, TrialRecord, Trials, places_of
from .repeats import ToldLog
from .roster import Change, Roster
from .trials import Where, check_trials


class Ledger:
    """It knows people by position. Whatever it refuses changes nothing."""

    def __init__(self, programme: Programme, agent: AgentLike) -> None:
        self.programme, first = programme, programme.roster
        self.first, self._evidence, self._is_stale = first, Evidence(first), False
        self._adviser = Adviser.of(agent, first.problem, self._evidence.state)
        self.record, self.logs = TrialRecord(EMPTY_RECORD), list[ToldLog]()
        self.flight = InFlight(NONE_IN_FLIGHT)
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

    @property
    def broken_rules(self) -> str | None:
        """Why a matching that passed its test is no answer for this programme."""
        programme, evidence = self.programme, self.evidence
        if not (evidence.holds and (programme.fixed or programme.least)):
            return None
        if not (rules := programme.rules_broken_by(evidence.state["arm_of"][0])):
            return None
        return (
            f"the stable matching that passed its test breaks a rule: {rules}. The estimate keeps "
            "the rules. To certify the others' places, remove a fixed player and their seat"
        )

    def posterior(self, with_lone_ratings: bool = True) -> Posterior:
        lone = self.flight.lone_ratings(self.roster.problem.shape) if with_lone_ratings else None
        return Posterior(self.evidence, self.programme.modelled_hints, lone)

    def take_halves(self, halves: Trials, ids: Sequence[str] = ()) -> Trials:
        """Trials with one side's rating. Returns those that now have both, and are recorded."""
        whole = {}
        for row, own in itertools.zip_longest(range(len(halves)), ids):  # two may be of one trial
            half = halves[row : row + 1]
            half["number"] = self.record.ids.get(own, half["number"])
            awaited = self.flight.rate(half, own is not None)
            awaited.has_ended |= self.programme.is_short  # whose rounds cannot wait
            if own is not None:
                self.record.ids[own] = int(half["number"][0])
            if not np.isnan(half["rewards"]).any():
                whole[half["number"][0]] = row
        self.take(joined := halves[list(whole.values())])
        return joined

    def take(self, trials: Trials) -> None:
        if not len(trials):
            return
        doubts = self.flight.land(trials, self.evidence.clock)
        trials["told_at"] = self.evidence.clock = self.evidence.clock + 1
        self.record.add(trials)
        reason = self.evidence.add(trials[~trials["is_discarded"]]) or self.broken_rules
        if doubts:
            warnings.warn(checks.listing(doubts, 3), StudyWarning, stacklevel=3)
        if reason and not self._warned:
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
        self.programme = dataclasses.replace(self.programme, roster=evidence.roster)

    def _rosters(self) -> list[Roster]:
        changes = (change for _, change in self.record.changes)
        return list(itertools.accumulate(changes, Roster.after, initial=self.first))

    def apply(self, change: Change) -> None:
        self._install(self.evidence.after(change))
        self.record.changes.append((self.evidence.clock, change))

    def restate(self, settings: dict[str, Any]) -> None:
        """Judge all the trials as a new study would that had these settings from the start."""
        if self.record.start:
            raise ValueError(
                f"{' and '.join(settings)} cannot change, since an earlier release kept only "
                "totals of some trials; create a new study, and give it your sheets with --past"
            )
        problem = dataclasses.replace(self.first.problem, **settings)
        lone = np.array([own.ratings for own in self.flight], float)
        told, (low, high) = np.append(self.record.all()["rewards"], lone), reward_range(problem)
        for rating in told[(told < low) | (told > high)][:1]:
            raise ValueError(
                f"the study has a rating of {rating:g}, outside these bounds. To convert the "
                "ratings, write them out with trials --save, edit them, create a new study, and "
                "give it that table with tell --past"
            )
        self.first, self._is_stale = dataclasses.replace(self.first, problem=problem), True

    def saved(self) -> dict[str, Any]:
        return {
            "study": self.study,
            **self.evidence.saved(),
            "own_agent": self.adviser.saved,
            "tracking": self.adviser.tracking(),
            "trials": self.flight.saved(),
            "programme": self.programme.saved(),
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
        self.flight = InFlight(document["trials"])
        self.programme = Programme.restored(self.roster, document["programme"])
        pairs = (own.pair for own in self.flight)
        if not all(0 <= i < problem.players and 0 <= k < problem.arms for i, k in pairs):
            raise FormatError("a pending trial names a pair that the market does not have")
        if saving.overlooked_ties(problem, state, document):
            warnings.warn(
                "an earlier release saved this experiment, and overlooked what tied ranks mean for "
                "its goal; every trial is kept, and the recommendation is tested anew",
                StudyWarning,
                stacklevel=3,
            )
