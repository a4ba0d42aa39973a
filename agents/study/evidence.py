"""What a study's trials show: the stopping rule's state, and any reason to withhold its verdict.

It keeps totals, and no trial. All of it follows from the record, which a correction replays.
"""

import math
from typing import Any, Self

import numpy as np
from scipy.special import chdtrc

from matching_gym import checks
from matching_gym._compiler import fields
from matching_gym.core import kernels
from matching_gym.core.state import Floats, Ints
from matching_gym.core.stopping.fresh import EXPLORING
from matching_gym.markets.stability import blocking_mask
from matching_gym.pickling import OwnsArrays
from matching_gym.problem.building import allocate_states

from . import saving
from .record import TRIAL, TrialRecord, Trials
from .roster import DISPUTE, Change, Roster, enlarged

_NO_TRIALS = np.empty(0, TRIAL)
_FALSE_ALARM = 5e-4  # the level of the test of sigma


def _refuted(squares: Floats, degrees: Floats, sigma: float) -> tuple[int, float] | None:
    """Of several sums of squares, the flat position and the spread of one that is too large."""
    degrees = np.broadcast_to(np.maximum(degrees, 1), squares.shape).ravel()
    ratios = np.maximum(squares.ravel() / degrees / sigma**2, 1.0)
    worst = int((degrees * (ratios - 1 - np.log(ratios))).argmax())
    # The level is shared among the sums, and falls with time since every trial is another look.
    level = _FALSE_ALARM / squares.size / (1 + math.log(degrees[worst])) ** 2
    if chdtrc(degrees[worst], degrees[worst] * ratios[worst]) >= level:
        return None
    return worst, sigma * math.sqrt(ratios[worst])


class Spread(OwnsArrays):
    """Each stream's sum of squares about its mean, and its degrees of freedom."""

    def __init__(self, sides: int, pairs: int) -> None:
        self.squares, self.degrees = np.zeros((sides, pairs)), np.zeros(pairs)

    def add(self, pairs: Ints, squares: Floats) -> None:
        """`squares` has a row for each trial, with NaN for a pair's first."""
        repeated = ~np.isnan(squares[:, 0])
        np.add.at(self.degrees, pairs[repeated], 1)
        for side, totals in enumerate(self.squares):
            np.add.at(totals, pairs[repeated], squares[repeated, side])

    def refutation(self, sigma: float) -> tuple[int, int | None, float] | None:
        """The side, the pair (None for all) and the standard deviation that refute `sigma`."""
        if found := _refuted(self.squares.sum(axis=1), self.degrees.sum(), sigma):
            return found[0], None, found[1]
        # One noisy pair among many quiet ones would vanish in the pool.
        if found := _refuted(self.squares, self.degrees, sigma):
            return *divmod(found[0], len(self.degrees)), found[1]
        return None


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
        """From the totals in the state, with no candidate. The next takes a new share of delta."""
        if self.roster.ranks is not None:
            known = np.where(self.problem.allowed, -self.roster.ranks, -np.inf)
            self.state["scores"][0, self.problem.pairs :] = known.ravel()
        if self.problem.rule.adopts:
            self.state["phase"][0] = EXPLORING
        kernels.rebuild_one(self.state, False)

    @property
    def samples(self) -> int:
        return int(self.state["samples"][0])

    @property
    def adoptions(self) -> int:
        return int(self.state["adoptions"][0]) if self.problem.rule.adopts else 0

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
        if pair is not None:
            player, arm = self.roster.names([divmod(pair, self.problem.arms)])[0]
            whose += f" of ({player}, {arm})"
        return (
            f"{whose} have a standard deviation of {deviation:.3g}, which refutes sigma = "
            f"{sigma:g}; give a larger one to restate_sigma, or to experiment status --sigma"
        )

    def _find_dispute(self) -> str | None:
        """Why the recommendation is wrong under the empirical means, if it is.

        `verify` clears a pair for good, which is sound only while its assumptions hold.
        """
        problem, matching = self.problem, self.state["arm_of"][0]
        means = self.state["scores"][0].reshape(2, *problem.shape)
        if kernels.judge_one(self.state, means):
            return None
        blocks = blocking_mask(means, matching, problem.epsilon, problem.two_sided, problem.seating)
        fault = f"the recommendation is not {problem.goal}"
        for player, arm in self.roster.names(np.argwhere(blocks)[:1]):
            fault = f"({player}, {arm}) blocks the recommendation"
        return (
            f"all the trials together say that {fault}, although it passed its test. That is rare "
            "unless the means drifted, or results were told in an order that depends on them. "
            "The next ask gives this recommendation up, and goes on from all the trials"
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
        self.dispute = self._find_dispute() if self.holds and self.adoptions else None
        if not (self.holds or first_stop):
            return None
        reason = self.withheld
        self._held_at = 0 if reason else self._held_at or first_stop or self.samples
        return reason

    def after(self, change: Change) -> Self:
        """The same totals under the changed roster, with no candidate."""
        later = type(self)(self.roster.after(change))

        def carried(values: Floats, filling: float = 0.0) -> Floats:
            tables = values.reshape(-1, *self.problem.shape)
            return enlarged(tables, (len(tables), *later.problem.shape), filling).ravel()

        # All else that is remembered belongs to the candidate.
        remembered = saving.rule_fields(self.problem, self.state).values()
        for name in "counts", "sums", "scores", "residues", *remembered:
            values, length = self.state[name][0], fields(self.state.layout)[name][2]
            if name == "counts" or length == "streams":
                later.state[name][0] = carried(values, -np.inf if name == "scores" else 0.0)
            elif length == "mutable":  # a number, such as the adoptions
                later.state[name][0] = values
        later.spread.squares.flat[:] = carried(self.spread.squares)
        later.spread.degrees.flat[:] = carried(self.spread.degrees)
        if later.problem.rule.adopts:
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
            "squares": self.spread.squares.tolist(),
            "degrees": self.spread.degrees.tolist(),
            **saving.dump_state(self.problem, self.state),
        }

    @classmethod
    def restored(cls, roster: Roster, document: dict[str, Any]) -> Self:
        evidence = cls(roster)
        saving.restore_state(roster.problem, evidence.state, document)
        if document["version"] > 1:
            evidence.spread.squares[:] = document["squares"]
            evidence.spread.degrees[:] = document["degrees"]
        evidence.clock, evidence._adopted_at, evidence._held_at = (
            checks.whole(name, document[name] or 0, 0)
            for name in ("clock", "adopted_at", "certified_at")
        )
        if saving.overlooked_ties(roster.problem, evidence.state, document):
            evidence._start()
            evidence._held_at = 0
        evidence.add()
        return evidence
