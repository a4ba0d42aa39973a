"""What a study's trials show: the stopping rule's state, and any reason to withhold its verdict."""

from typing import Any, Self

import numpy as np

from matching_gym import checks
from matching_gym._compiler import fields
from matching_gym.core import kernels
from matching_gym.problem.building import allocate_states

from . import saving
from .disputes import Spread, abandon_candidate, find_dispute
from .record import TRIAL, TrialRecord, Trials
from .roster import DISPUTE, Change, Roster, enlarged

_NO_TRIALS = np.empty(0, TRIAL)


class Evidence:
    def __init__(self, roster: Roster) -> None:
        self.roster, self.problem = roster, roster.problem
        self.state = allocate_states(self.problem, widest=roster.widest)
        self.state["scores"][0] = -np.inf
        self._start()
        self.spread = Spread(1 + self.problem.two_sided, self.problem.pairs)
        self.clock = self._adopted_at = self._held_at = 0
        self.holds = False  # whether the rule does
        self.dispute: str | None = None  # why the trials contradict what passed its test

    def _start(self) -> None:
        """From the totals in the state, with no candidate."""
        if self.roster.ranks is not None:
            known = np.where(self.problem.allowed, -self.roster.ranks, -np.inf)
            self.state["scores"][0, self.problem.pairs :] = known.ravel()
        abandon_candidate(self.state)

    @property
    def samples(self) -> int:
        return int(self.state["samples"][0])

    @property
    def adoptions(self) -> int:
        return int(self.state["adoptions"][0]) if self.state.layout.adopts else 0

    @property
    def withheld(self) -> str | None:
        return self._refuted_sigma() or self.dispute

    @property
    def certified_at(self) -> int | None:
        return None if self.withheld else self._held_at or None

    def _refuted_sigma(self) -> str | None:
        sigma = self.problem.sigma
        if self.problem.family != "gaussian" or not (found := self.spread.refutation(sigma)):
            return None
        side, pair, deviation = found
        whose = f"the {('players', 'arms')[side]}' rewards"
        for player, arm in self.roster.names(
            [] if pair is None else [divmod(pair, self.problem.arms)]
        ):
            whose += f" of ({player}, {arm})"
        return (
            f"{whose} have a standard deviation of {deviation:.3g}, which refutes sigma = "
            f"{sigma:g}; give a larger one to restate_sigma, or to experiment status --sigma"
        )

    def add(self, trials: Trials = _NO_TRIALS) -> str | None:
        """Show the rule these trials at once. If its verdict is withheld, returns why."""
        pairs = trials["pair"][:, 0].astype(np.int64) * self.problem.arms + trials["pair"][:, 1]
        rewards, adoptions = np.nan_to_num(trials["rewards"].copy()), self.adoptions
        is_fresh, squares = trials["asked_at"] >= self._adopted_at, np.empty_like(rewards)
        self.holds, first_stop = kernels.record_rewards(
            self.state, pairs, rewards, is_fresh, squares
        )
        self.spread.add(pairs, squares)
        if self.adoptions != adoptions:
            self._adopted_at = self.clock
        self.dispute = reason = None
        if self.holds and self.adoptions:
            names = self.roster.players.names, self.roster.arms.names
            self.dispute = find_dispute(self.problem, self.state, *names)
        if self.holds or first_stop:
            reason = self.withheld
            self._held_at = 0 if reason else self._held_at or first_stop or self.samples
        return reason

    def after(self, change: Change) -> Self:
        """The same totals under the changed roster. The next candidate takes the next share."""
        later = type(self)(self.roster.after(change))

        def carried(values: Any, filling: float = 0.0) -> Any:
            tables = values.reshape(-1, *self.problem.shape)
            return enlarged(tables, (len(tables), *later.problem.shape), filling).ravel()

        # All else that is remembered belongs to the candidate.
        for name in "counts", "sums", "scores", "residues", *saving.remembered(self.state):
            values, length = self.state[name][0], fields(self.state.layout)[name][2]
            if name == "counts" or length == "streams":
                later.state[name][0] = carried(values, -np.inf if name == "scores" else 0.0)
            elif length == "mutable":  # a number, such as the adoptions
                later.state[name][0] = values
        for name, values in vars(later.spread).items():
            values.flat = carried(getattr(self.spread, name))
        if later.state.layout.adopts:
            later.state["candidate"][0] = -1
        later._start()
        later.clock = later._adopted_at = self.clock + 1
        later.add()
        return later

    @classmethod
    def replayed(cls, first: Roster, record: TrialRecord, clock: int) -> Self:
        """As if the trials had been told so from the start, between the record's changes."""
        evidence = cls.restored(first, record.start) if record.start else cls(first)
        trials = record.all()
        kept = trials[~trials["is_discarded"]]
        times, starts = np.unique(kept["told_at"], return_index=True)
        events = dict(zip(times.tolist(), np.split(kept, starts[1:]), strict=False))
        for time, event in sorted((events | dict(record.changes)).items()):
            if not isinstance(event, dict):
                evidence.clock = time
                evidence.add(event)
            elif event != DISPUTE or evidence.dispute:  # a correction may have ended the dispute
                evidence.clock = time - 1
                evidence = evidence.after(event)
        evidence.clock = clock
        return evidence

    def saved(self) -> dict[str, Any]:
        return {
            "certified_at": self.certified_at,
            "clock": self.clock,
            "adopted_at": self._adopted_at,
            **{name: values.tolist() for name, values in vars(self.spread).items()},
            **saving.dump_state(self.state),
        }

    @classmethod
    def restored(cls, roster: Roster, document: dict[str, Any]) -> Self:
        evidence = cls(roster)
        saving.restore_state(roster.problem, evidence.state, document)
        for name, values in vars(evidence.spread).items() if document["version"] > 1 else ():
            values[:] = document[name]
        evidence.clock, evidence._adopted_at, evidence._held_at = (
            checks.whole(name, document[name] or 0, 0)
            for name in ("clock", "adopted_at", "certified_at")
        )
        if saving.overlooked_ties(roster.problem, evidence.state, document):
            abandon_candidate(evidence.state)
            evidence._held_at = 0
        evidence.add()
        return evidence
