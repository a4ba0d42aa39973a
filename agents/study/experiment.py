"""A real experiment: no simulator and no true means, but the same rule and agents."""

import dataclasses
import numbers
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from matching_gym import Problem, checks, storage
from matching_gym.analysis.challenges import read_states
from matching_gym.core.randomness import COINS, episode_keys
from matching_gym.envs.episodes import Observation, observe
from matching_gym.errors import StudyWarning
from matching_gym.files.options import Column, ReadOptions, Source
from matching_gym.problem import settings_in

from ..policies.agent import AgentLike
from . import saving
from .estimate import Estimate, estimate_of
from .intake import Intake
from .ledger import Ledger
from .logs import read_log, read_table
from .participants import USER_OPTIONS, Name, Names, Side
from .pending import Awaited
from .programme import Programme
from .record import BY_HAND, LOG, PAST, Trials, id_text, new_trials
from .roster import DISPUTE, Roster, Table
from .rounds import is_for_the_estimate, next_round
from .simulation import Forecast, forecast
from .trials import REWARD_NAMES, check_trials, in_arguments, trial_table

if TYPE_CHECKING:
    import pandas as pd

Reading = Mapping[str, Any] | ReadOptions | None


def _names_or_count(what: str, given: int | Iterable[object]) -> int | list[object]:
    if isinstance(given, str):
        raise ValueError(f"{what} must be a count or a list of names, not one string")
    return list(given) if isinstance(given, Iterable) else given


def _refuse_an_idle_agent(programme: Programme, agent: AgentLike) -> None:
    if not programme.repeats and agent != "stop-aware":
        raise ValueError("with repeats=False the estimate chooses every round, so give no agent")


class Experiment:
    """Ask which pair to try, tell what it gave, and read the recommendation.

    The guarantee assumes independent draws that are sigma-sub-Gaussian (`gaussian`), within
    [0, 1] (`bernoulli`), within `bounds` (`bounded`), or truly Poisson or exponential.

    Args:
        players, arms: How many there are, or their names. Pairs are given and returned by name
            if there are names, and otherwise by position.
        two_sided: Whether the arms' preferences must be learned too.
        arm_ranks: One-sided, the known table of players by arms in which arm k prefers the player
            with the lower `[i, k]`. Equal ranks are ties. A file or DataFrame is aligned by its
            labels, and may hold ranked lists.
        family, sigma, delta, epsilon, stopping, goal: As for the environment.
        bounds, capacities, acceptable: As for `Market`. A pair that an arm's ranked list leaves
            out is unacceptable too.
        agent: Who answers `ask`: a built-in agent's name, or an `Agent` of `matching_agents.extend`
            as a class, an object or `"module:object"`.
        seed: Seeds that agent's coins, as in episode 0 of `evaluate`.
        reading: Options of `Market.from_files` for the tables, such as `{"values": "means"}`.
        planned_rounds: So many rounds are chosen for the best `estimate`, and not by the agent.
        repeats: If false, nobody tries an arm twice.
        player_hints, arm_hints, hint_values: What was known before any trial, as for `Market`.
            Hints steer the rounds and the estimate, and never count toward a certificate.
        fixed: Some players' final arms, which the estimate keeps.
        least: The least number of players that the estimate gives each of some arms.

    Example:
        >>> from matching_agents import Experiment
        >>> study = Experiment(["Ann", "Bo"], ["Art", "Web"], True, sigma=1.0, stopping="verify2")
        >>> for player, arm in study.ask_batch():
        ...     study.tell(player, arm, 7.0, 6.5)
        >>> study.samples, study.certified
        (2, False)
    """

    def __init__(
        self,
        players: int | Iterable[object],
        arms: int | Iterable[object],
        two_sided: bool = False,
        *,
        arm_ranks: Table = None,
        family: str = "gaussian",
        sigma: float | None = None,
        delta: float = 1e-3,
        epsilon: float = 0.0,
        stopping: str = "mixture",
        agent: AgentLike = "stop-aware",
        seed: int = 0,
        goal: str = "stable",
        bounds: tuple[float, float] | None = None,
        capacities: Table | Mapping[Name, int] = None,
        acceptable: Table = None,
        reading: Reading = None,
        planned_rounds: int | None = None,
        repeats: bool = True,
        player_hints: Table = None,
        arm_hints: Table = None,
        hint_values: str | Sequence[str] | None = None,
        fixed: Mapping[Name, Name] | None = None,
        least: Mapping[Name, int] | None = None,
    ) -> None:
        sides = _names_or_count("players", players), _names_or_count("arms", arms)
        rows, columns = (len(side) if isinstance(side, list) else side for side in sides)
        stated = 1.0 if sigma is None else sigma
        problem = Problem(
            rows, columns, family=family, sigma=stated, bounds=bounds, **settings_in(locals())
        )
        named = Side("player", sides[0]), Side("arm", sides[1])
        self._seed, self._guard = checks.whole("seed", seed, 0), saving.Guard()
        options = self._read(reading)
        roster = Roster.of(named, problem, arm_ranks, capacities, acceptable, options)
        programme = Programme(roster).amended(roster, locals(), options)
        options.check_obeyed()
        _refuse_an_idle_agent(programme, agent)
        self._ledger = Ledger(programme, agent)
        if sigma is None and family == "gaussian":
            warnings.warn(
                "no sigma was given, so the rewards' standard deviation is taken as 1; if it is "
                "larger, the certificate is not valid",
                StudyWarning,
                stacklevel=2,
            )

    def _read(self, reading: Reading) -> ReadOptions:
        """The options, whose notes `account` will show."""
        if not isinstance(reading, ReadOptions):
            for name in reading or ():
                checks.choice("option of reading", name, USER_OPTIONS)
            reading = ReadOptions(**reading or {})
        self._reading = dataclasses.replace(reading, sheets_read=[])  # without the tables' cells
        return reading

    @property
    def _roster(self) -> Roster:
        return self._ledger.roster

    # What the trials show.

    @property
    def problem(self) -> Problem:
        """Whoever left keeps a position in it, with no acceptable pair."""
        return self._roster.problem

    @property
    def account(self) -> str:
        """In words: the tables last read, what one of each side likes so far, and the seats."""
        return (
            self._roster.account(self._reading, self.observation) + self._ledger.programme.account
        )

    @property
    def samples(self) -> int:
        """How many trials count so far."""
        return self._ledger.evidence.samples

    @property
    def certified(self) -> bool:
        """Whether the stopping rule holds now. It is safe to look after every sample."""
        return self._ledger.evidence.holds and self.withheld is None

    @property
    def withheld(self) -> str | None:
        """Why no certificate can be given: the rewards refute sigma or the recommendation, or that
        breaks a rule."""
        return self._ledger.evidence.withheld or self._ledger.broken_rules

    @property
    def certified_at(self) -> int | None:
        """The number of samples at which the rule first held, since the last change."""
        programme, evidence = self._ledger.programme, self._ledger.evidence
        return (
            None
            if programme.rules_broken_by(evidence.state["arm_of"][0])
            else evidence.certified_at
        )

    @property
    def recommendation(self) -> dict[Name, Name | None]:
        """Each player's arm, or None. Until it is certified, `estimate().matching` is better."""
        return self._roster.named(self._ledger.evidence.state["arm_of"][0])

    def estimate(self) -> Estimate:
        """The best matching so far, and how good it probably is. This is no certificate."""
        guess = estimate_of(self._ledger, self.certified)
        if unplaced := self._roster.unplaced(guess.matching):
            warnings.warn(unplaced, StudyWarning, stacklevel=2)
        return guess

    def forecast(self) -> Forecast | None:
        """Roughly how many more rounds a certificate takes.

        None in the first three rounds, beyond 10,000 pairs, with no repeats, and while a
        certificate is withheld.
        """
        if self.certified:
            return Forecast(0, True)
        if self.withheld or not self._ledger.programme.repeats:
            return None
        return forecast(self._ledger.evidence, self._ledger.adviser.policy)

    @property
    def open_challenges(self) -> list[tuple[Name, Name]]:
        """The pairs that might still block the recommendation, furthest from cleared first."""
        clearances = read_states(self._ledger.evidence.state).clearances.reshape(self.problem.shape)
        pairs = np.argwhere(clearances < 1)[clearances[clearances < 1].argsort(kind="stable")]
        return self._roster.names(pairs.tolist())

    @property
    def observation(self) -> Observation:
        """The counts and means so far, as the environment would show them."""
        return observe(self.problem, self._ledger.evidence.state)

    @property
    def trials(self) -> "pd.DataFrame":
        """A DataFrame of the trials in the told order, with their number, source, note and any id.

        Lone ratings come last. It lacks the trials that an earlier release kept only as totals.
        """
        return trial_table(self._roster, self._ledger.record, self._ledger.flight.rated.values())

    # Asking.

    def ask(self) -> tuple[Name, Name]:
        """The (player, arm) to try next. It stays the same until something is told."""
        self._move_on()
        if is_for_the_estimate(ledger := self._ledger):
            pairs, size = next_round(ledger, self._seed)
            if not pairs:
                raise ValueError("no pair is left to try, beside any pending trials")
            pair, ledger.flight.owed = pairs[0], 1 / size
        elif seated := self._ledger.adviser.seated:
            pair = seated.choose(episode_keys(self._seed, [0], COINS))[0]
        else:
            pair = self._ledger.adviser.policy.predict(self.observation)[0]
        return self._roster.names([pair])[0]

    def _move_on(self) -> None:
        """More trials could not clear a disputed recommendation, so asking for one gives it up."""
        if self._ledger.evidence.dispute:
            self._ledger.apply(DISPUTE)

    def ask_batch(
        self, n: int | None = None, *, absent: Names = (), closed: Names = ()
    ) -> list[tuple[Name, Name]]:
        """Pairs that can run together, and beside those running: up to n, or as many as fit.

        Args:
            absent, closed: Players and arms that sit out this one round.
        """
        most = None if n is None else checks.whole("n", n, 0)
        away = self._roster.players.positions(absent), self._roster.arms.positions(closed)
        self._move_on()
        ledger = self._ledger
        pairs, size = next_round(ledger, self._seed, *away)
        ledger.flight.send(pairs[:most], ledger.evidence.clock, 1 / size)
        return self._roster.names(pairs[:most])

    @property
    def pending(self) -> list[tuple[Name, Name]]:
        """The pairs asked for in a batch, and not yet told in full or cancelled. Oldest first."""
        return self._roster.names(self._ledger.flight.planned.values())

    def _pending(self, player: Name, arm: Name) -> list[Awaited]:
        trials = self._ledger.flight.of_pair(self._roster.pair(player, arm))
        if not (pending := [own for own in trials if not own.is_cancelled]):
            raise ValueError(f"the pair {player, arm} is not pending")
        return pending

    def end(self, player: Name | None = None, arm: Name | None = None) -> None:
        """This pair's trial, or by default every one, is over but for its ratings.

        It stays pending, and frees its player and its seat for the next batch.
        """
        flight = self._ledger.flight
        if player is not None and arm is not None:
            return flight.end(self._pending(player, arm))
        if (player, arm) != (None, None):
            raise ValueError("give a player and an arm, or neither to end every pending trial")
        flight.end(flight.pending)

    def cancel(self, player: Name, arm: Name, *, trial: int | None = None) -> None:
        """Give up on a pending trial, for a reason that has nothing to do with its outcome.

        The estimate keeps any one side's rating. A trial with none that has not ended never ran.

        Args:
            trial: Its number, if it is not the oldest of the pair's pending trials.
        """
        if not (
            found := [own for own in self._pending(player, arm) if trial in (None, own.number)]
        ):
            raise ValueError(f"the pair {player, arm} has no pending trial {trial}")
        self._ledger.flight.cancel(found[:1])

    # Telling.

    def tell(
        self,
        player: Name,
        arm: Name,
        player_reward: float | None = None,
        arm_reward: float | None = None,
        *,
        id: object = None,
    ) -> None:
        """Record one sample of any pair. One-sided, `arm_reward` is not used.

        A trial that is pending, or has an id, may get each side's rating in a call of its own.
        Until it has both, the one informs only the estimate.

        Args:
            id: Your own name or number for this trial. Telling it again then changes nothing, and
                a warning names any difference.
        """
        given = player_reward, arm_reward
        is_half = self.problem.two_sided and given.count(None) == 1
        trial = self._trial(player, arm, *(np.nan if is_half and x is None else x for x in given))
        is_half &= not np.isnan(trial["rewards"]).all()
        if id is not None:
            intake, ids, halves = Intake(self._ledger), [id_text(id)], np.array([is_half])
            is_clear = intake.join(trial, ids, in_arguments, halves)
            return intake.take(trial, ids, in_arguments, is_clear, halves)
        check_trials(self._roster, trial, is_half=is_half)
        if is_half and not self._ledger.flight.oldest_for(trial[0]):
            raise ValueError(
                f"{REWARD_NAMES[given.index(None)]} must be a number, not None; one side may rate "
                "alone only a pending trial that lacks its rating, or a trial with an id"
            )
        (self._ledger.take_halves if is_half else self._ledger.take)(trial)

    def _trial(self, player: Name, arm: Name, *rewards: object) -> Trials:
        rewards = rewards[: 1 + self.problem.two_sided]
        for field, reward in zip(REWARD_NAMES, rewards, strict=False):
            if not isinstance(reward, numbers.Real | np.bool_):
                raise ValueError(f"{field} must be a number, not {reward!r}")
        pairs = np.array([self._roster.pair(player, arm)])
        return new_trials(pairs, np.array([rewards], np.float64), BY_HAND)

    def tell_log(
        self,
        path: Source,
        *,
        encoding: str | None = None,
        decimal: str | None = None,
        sheet: str | None = None,
        columns: Mapping[str, Column] | Sequence[Column] | None = None,
        only_new: bool = False,
        skip_incomplete: bool = False,
        past: bool = False,
        name_column: Column | None = None,
        values: str | None = None,
        id_column: Column | None = None,
        as_new: bool = False,
        correct: bool = False,
    ) -> int:
        """Record a file or DataFrame of player, arm, player_reward and, two-sided, arm_reward.

        One bad row refuses the whole log, and so do rows with no id that look already told.
        Returns the number of rows recorded.

        Args:
            encoding, decimal, sheet, columns, name_column, values: As for `Market.from_files`.
            id_column: The column of your own ids. A trial whose id was told counts only once.
            correct: Take the log's values for told trials that it names by id or by number.
            only_new: Leave out the rows of earlier logs, for a log with no ids that has grown.
            as_new: Rows that only look like told trials are other ones.
            skip_incomplete: Leave out rows with a missing cell or an unknown name, and warn. One
                side's rating is kept, if its row has an id or the number of a pending trial.
            past: The trials ran before some that were told, or outside this study. They count in
                the means, are no fresh evidence, and close no pending trial.
        """
        if only_new and as_new:
            raise ValueError("give only_new or as_new, and not both")
        options = self._read(
            ReadOptions(encoding, decimal, sheet, None, columns, name_column, values)
        )
        table, source = read_table(path, options), PAST if past else LOG
        log = read_log(table, self._roster, options, skip_incomplete, source, id_column)
        options.check_obeyed()
        intake = Intake(self._ledger, only_new, as_new, correct)
        intake.take_log(log)
        return intake.recorded

    # Mending the record.

    def correct(
        self,
        trial: int,
        player_reward: float | None = None,
        arm_reward: float | None = None,
        *,
        player: Name | None = None,
        arm: Name | None = None,
    ) -> None:
        """Put right the given parts of a trial, by its number in `trials`, and judge all anew.

        This also brings back a trial that was discarded.
        """
        trials, lone = self._ledger.record.all(), self._ledger.flight.rated.get(trial)
        told = lone.as_trial()[0] if lone else trials[self._ledger.find(trial, trials)]
        if arm_reward is not None and not self.problem.two_sided:
            raise ValueError("a one-sided study keeps no arm_reward")
        old = *self._roster.names([told["pair"]])[0], *told["rewards"]
        given = zip(old, (player, arm, player_reward, arm_reward), strict=True)
        parts: list[Any] = [own if part is None else part for own, part in given]
        new = self._trial(*parts)
        new["number"] = trial
        if not lone:
            return self._ledger.correct(new, in_arguments, np.array([True]))
        check_trials(self._roster, new, is_half=not np.isnan(new["rewards"]).all())
        self._ledger.take_halves(new)

    def discard(self, *trials: int) -> None:
        """Judge the study without these trials, which stay in the record.

        Discarding a trial because of its outcome voids the guarantee. A lone rating is erased.
        """
        kept, lone = self._ledger.record.all(), self._ledger.flight.rated
        places = np.array([self._ledger.find(n, kept) for n in trials if n not in lone], int)
        for own in (lone[n] for n in trials if n in lone):
            own.ratings, own.has_ended = (None, None), True
        kept["is_discarded"][places] = True
        self._ledger.amend(places, kept[places])

    # Changing the study.

    def change(
        self,
        *,
        add_players: Iterable[Name] = (),
        remove_players: Iterable[Name] = (),
        add_arms: Iterable[Name] = (),
        remove_arms: Iterable[Name] = (),
        seats: Mapping[Name, int] | None = None,
        arm_ranks: Table = None,
        acceptable: Table = None,
        reading: Reading = None,
        epsilon: float | None = None,
        bounds: tuple[float, float] | None = None,
        planned_rounds: int | None = None,
        repeats: bool | None = None,
        player_hints: Table = None,
        arm_hints: Table = None,
        hint_values: str | Sequence[str] | None = None,
        fixed: Mapping[Name, Name | None] | None = None,
        least: Mapping[Name, int] | None = None,
    ) -> None:
        """Change the people, the seats, the tolerance, the scale or the programme.

        Every trial is kept. The test starts anew, unless only the programme changes. Pending trials
        that can no longer run are cancelled. New pairs, another tolerance or another scale start a
        new claim at delta, with a warning.

        Args:
            seats: The new capacities of some arms. A new arm has one seat by default.
            arm_ranks, acceptable: Whole tables, of everyone who is in the study after the change.
                One-sided, new pairs need `arm_ranks`. By default they are acceptable.
            reading, epsilon, repeats, hint_values: As for a new experiment.
            bounds: Another scale, on which the told ratings keep their values.
            player_hints, arm_hints: They replace that side's earlier hints.
            fixed, least: They add to the earlier rules. None frees a player, and 0 an arm.
            planned_rounds: Counted from the study's start. 0 gives up the plan.
        """
        ledger, before, options = self._ledger, self._roster, self._read(reading)
        turnover = (add_players, remove_players), (add_arms, remove_arms)
        change = before.change_for(*turnover, seats or {}, arm_ranks, acceptable, options)
        after = before.after(change)
        programme = ledger.programme.amended(after, locals(), options)
        options.check_obeyed()
        _refuse_an_idle_agent(programme, ledger.adviser.name)
        given = {"epsilon": epsilon, "bounds": bounds}
        settings: dict[str, Any] = {name: x for name, x in given.items() if x is not None}
        if is_restated := dataclasses.replace(before.problem, **settings) != before.problem:
            ledger.restate(settings)
        has_new_pairs = after.covered.sum() > before.covered.sum()
        change["new_claim"] = bool(self.samples and (is_restated or has_new_pairs))
        if is_restated or not after.is_like(before):
            ledger.apply(change)
        ledger.programme = dataclasses.replace(programme, roster=ledger.roster)
        ledger.flight.cancel(x for x in ledger.flight.pending if not self.problem.allowed[x.pair])
        if change["new_claim"]:
            why = f"other {' and '.join(settings)}" if is_restated else "new pairs"
            warnings.warn(
                f"the study has {why}, so it starts a new claim: from now on, the chance of a "
                f"false certificate is again at most {self.problem.delta:g}"
                + ", unless you try values until one certifies"
                * is_restated,
                StudyWarning,
                stacklevel=2,
            )

    def restate_sigma(self, sigma: float) -> None:
        """Judge the same samples under another sigma. The same sigma changes nothing.

        Another one gives up the stopping rule's candidate, as any change does.
        """
        sigma = checks.sigma(sigma)
        if self.problem.family != "gaussian":
            message = f"{self.problem.family} rewards have no sigma, so the study stays as it is"
            warnings.warn(message, StudyWarning, stacklevel=2)
        elif sigma != self.problem.sigma:
            self._ledger.apply({"sigma": sigma})

    # Saving.

    def save(self, path: storage.PathLike) -> None:
        """Write versioned JSON, unless the file has changed since this loaded or saved it.

        A crash midway leaves the earlier file whole.
        """
        ledger = self._ledger
        own = {"agent": ledger.adviser.name, "seed": self._seed}
        document = {"settings": ledger.first.settings() | own} | ledger.saved()
        self._guard.write(path, storage.stamp("experiment", saving.FORMAT_VERSION) | document)

    @classmethod
    def load(cls, path: storage.PathLike) -> Self:
        """Open a study that `save` or the command wrote, in this release or an earlier one."""
        guard = saving.Guard()
        document = storage.read_json(path, "experiment", saving.FORMAT_VERSION, guard.read(path))
        with storage.naming(path):
            settings, document = document["settings"], saving.upgraded(document)
            experiment = cls(**settings | {"agent": "stop-aware"})
            experiment._ledger.restore(settings["agent"], document)
        experiment._guard = guard
        return experiment
