"""A real experiment: no simulator and no true means, but the same rule and agents."""

import dataclasses
import numbers
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from matching_gym import Problem, checks, storage
from matching_gym.analysis.challenges import read_states
from matching_gym.core import kernels
from matching_gym.core.numbers.randomness import COINS, episode_keys
from matching_gym.core.state import Bools, Floats, Ints
from matching_gym.core.stopping.verify import EXPLORING
from matching_gym.envs.spaces import reward_range
from matching_gym.envs.views import Observation, observe
from matching_gym.files.constraints import is_table, read_acceptable, read_capacities
from matching_gym.files.market_tables import given_table, read_arm_ranks
from matching_gym.files.options import Column, ReadOptions, Source
from matching_gym.problem import settings_in
from matching_gym.problem.building import state_at

from . import saving
from .advising import Adviser
from .disputes import abandon_candidate, find_dispute
from .flight import InFlight
from .guarding import Guard
from .logs import Log, ToldLogs, read_log
from .names import Name, Side, members
from .spread import Spread
from .taken import TakenSheets, trial_numbers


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
    """

    _dispute: str | None = None  # why the trials contradict a recommendation that passed its test

    def __init__(
        self,
        players: int | Iterable[object],
        arms: int | Iterable[object],
        two_sided: bool = False,
        *,
        arm_ranks: ArrayLike | Source = None,
        family: str = "gaussian",
        sigma: float | None = None,
        delta: float = 1e-3,
        epsilon: float = 0.0,
        stopping: str = "mixture",
        agent: Any = "stop-aware",
        seed: int = 0,
        goal: str = "stable",
        bounds: tuple[float, float] | None = None,
        capacities: Any = None,
        acceptable: Any = None,
    ) -> None:
        sides = members("players", players), members("arms", arms)
        rows, columns = (len(side) if isinstance(side, list) else side for side in sides)
        stated = 1.0 if sigma is None else sigma
        self.problem = Problem(
            rows, columns, family=family, sigma=stated, bounds=bounds, **settings_in(locals())
        )
        self._players, self._arms = Side("player", sides[0]), Side("arm", sides[1])
        names = [self._players.given_names, self._arms.given_names]
        scores = np.full((2, rows, columns), -np.inf)
        mask = read_acceptable(acceptable, names, self.problem.shape)
        if two_sided and arm_ranks is not None:
            raise ValueError("arm_ranks is for one-sided experiments; two-sided ones learn them")
        if not two_sided:
            scores[1] = -self._check_ranks(arm_ranks, mask)
            mask = mask & ~np.isnan(scores[1])
        seats = tuple(read_capacities(capacities, self._arms.names).tolist())
        self.problem = dataclasses.replace(self.problem, capacities=seats, acceptable=mask)
        self._state, self._seed = state_at(self.problem, scores, 0.0), checks.whole("seed", seed, 0)
        self._adviser = Adviser.of(agent, self.problem, self._state)
        self._holds, self._certified_at, self._warned = False, 0, False
        self._logs, self._flight, self._guard = ToldLogs([]), InFlight(), Guard()
        self._taken = TakenSheets([])
        self._spread = Spread(1 + self.problem.two_sided, self.problem.pairs)
        if sigma is None and family == "gaussian":
            warnings.warn(
                "no sigma was given, so the rewards' standard deviation is taken as 1; if it is "
                "larger, the certificate is not valid",
                stacklevel=2,
            )

    def _check_ranks(self, arm_ranks: ArrayLike | None, acceptable: Bools) -> Floats:
        shape = self.problem.shape
        if arm_ranks is None and self.problem.players == 1:
            return np.zeros(shape)
        if is_table(arm_ranks):
            names = [self._players.given_names, self._arms.given_names]
            model = given_table(np.zeros(shape), names, "the experiment")
            return read_arm_ranks(arm_ranks, model, ReadOptions(allow_missing=not acceptable.all()))
        try:
            ranks = np.asarray(arm_ranks, np.float64)
        except (TypeError, ValueError):
            ranks = np.empty(0)
        if (
            ranks.shape not in (shape, (self.problem.pairs,))
            or not np.isfinite(ranks.reshape(shape)[acceptable]).all()
        ):
            raise ValueError(f"a one-sided experiment needs arm_ranks: finite numbers, {shape}")
        return ranks.reshape(shape)

    @property
    def samples(self) -> int:
        return int(self._state["samples"][0])

    @property
    def certified(self) -> bool:
        """Whether the stopping rule holds now. It is safe to look after every sample."""
        return self._holds and self.withheld is None

    @property
    def withheld(self) -> str | None:
        """Why no certificate can be given: the rewards refute sigma, or the recommendation."""
        return self._refuted_sigma() or self._dispute

    def _refuted_sigma(self) -> str | None:
        sigma = self.problem.sigma
        if self.problem.family != "gaussian" or not (found := self._spread.refutation(sigma)):
            return None
        side, pair, deviation = found
        whose = f"the {('players', 'arms')[side]}' rewards"
        if pair is not None:
            i, k = divmod(pair, self.problem.arms)
            whose += f" of ({self._players.names[i]}, {self._arms.names[k]})"
        return (
            f"{whose} have a standard deviation of {deviation:.3g}, which refutes sigma = "
            f"{sigma:g}; give a larger one to restate_sigma, or to experiment status --sigma"
        )

    def restate_sigma(self, sigma: float) -> None:
        """Judge the same samples under another sigma."""
        document, adviser = self._document(), self._adviser
        document["certified_at"] = None
        if ":" in adviser.name:  # it is at hand, and perhaps cannot be imported
            document["settings"]["agent"] = "stop-aware"
        if self.problem.rule.adopts:  # the candidate's evidence was measured under the old sigma
            document["rule"]["phase"] = EXPLORING
        document["settings"]["sigma"] = checks.sigma(sigma)
        vars(self).update(vars(self._from_document(document)), _guard=self._guard)
        if ":" in adviser.name:
            policy = adviser.policy.rebound(self.problem)
            self._adviser = Adviser(adviser.name, adviser.saved, policy, self._state)

    @property
    def certified_at(self) -> int | None:
        """The number of samples at which the rule first held."""
        return self._certified_at if self._certified_at and not self.withheld else None

    @property
    def recommendation(self) -> dict[Name, Name | None]:
        """Each player's arm, or None."""
        arms = [self._arms.names[k] if k >= 0 else None for k in self._state["arm_of"][0]]
        return dict(zip(self._players.names, arms, strict=True))

    @property
    def open_challenges(self) -> list[tuple[Name, Name]]:
        """The pairs that might still block the recommendation, furthest from cleared first."""
        clearances = read_states(self._state).clearances.reshape(self.problem.shape)
        pairs = np.argwhere(clearances < 1)[clearances[clearances < 1].argsort(kind="stable")]
        return [(self._players.names[i], self._arms.names[k]) for i, k in pairs]

    @property
    def observation(self) -> Observation:
        """The counts and means so far, as the environment would show them."""
        return observe(self.problem, self._state)

    def ask(self) -> tuple[Name, Name]:
        """The (player, arm) to try next. It stays the same until something is told."""
        self._move_on()
        if seated := self._adviser.seated:
            i, k = seated.choose(episode_keys(self._seed, [0], COINS))[0]
        else:
            i, k = self._adviser.policy.predict(self.observation)[0]
        return self._players.names[i], self._arms.names[k]

    def _move_on(self) -> None:
        """More trials could not clear a disputed recommendation, so asking for one gives it up."""
        if self._dispute:
            abandon_candidate(self._state)
            self._warned = False
            self._record(np.empty((0, 2), np.int64), np.empty((0, 2)))

    def _names(self, pairs: Iterable[int]) -> list[tuple[Name, Name]]:
        places = (divmod(pair, self.problem.arms) for pair in pairs)
        return [(self._players.names[i], self._arms.names[k]) for i, k in places]

    @property
    def _adoptions(self) -> int:
        return int(self._state["adoptions"][0]) if self._state.layout.adopts else 0

    def ask_batch(self, n: int | None = None) -> list[tuple[Name, Name]]:
        """Pairs that can run together, and beside those pending: up to n, or as many as fit."""
        most = None if n is None else checks.whole("n", n, 0)
        if not self._adviser.seated:
            raise ValueError(f"the agent {self._adviser.name!r} does not play rounds here")
        self._move_on()
        seated = self._adviser.policy.seat(self._state, rounds=True)
        players, arms = np.divmod(np.array(list(self._flight.pending), np.int64), self.problem.arms)
        seated.samplers["busy_players"][0, players] = 1
        seated.samplers["busy_seats"][0] = np.bincount(arms, minlength=self.problem.arms)
        size = seated.answer(episode_keys(self._seed, [0], COINS))[0]
        pairs = seated.samplers["picked"][0, :size][:most].tolist()
        self._flight.send(pairs, self._adoptions)
        return self._names(pairs)

    @property
    def pending(self) -> list[tuple[Name, Name]]:
        """The pairs asked for in a batch, and not yet told or cancelled."""
        return self._names(self._flight.pending)

    def cancel(self, player: Name, arm: Name) -> None:
        """Give up on a pending trial, for a reason that has nothing to do with its outcome."""
        pair = self._players.position(player) * self.problem.arms + self._arms.position(arm)
        if pair not in self._flight.pending:
            raise ValueError(f"the pair {player, arm} is not pending")
        self._flight.cancel(pair)

    def tell(
        self, player: Name, arm: Name, player_reward: float, arm_reward: float | None = None
    ) -> None:
        """Record one sample of any pair. One-sided, `arm_reward` is not used."""
        rewards = [player_reward, arm_reward][: 1 + self.problem.two_sided]
        fields = "player_reward", "arm_reward"
        for field, reward in zip(fields, rewards, strict=False):
            if not isinstance(reward, numbers.Real | np.bool_):
                raise ValueError(f"{field} must be a number, not {reward!r}")
        pair = self._players.position(player), self._arms.position(arm)
        values = np.array([rewards], np.float64)
        self._check_pairs(np.array([pair]), lambda _: "")
        self._check_rewards(values, lambda _, n: fields[n])
        self._record(np.array([pair]), values)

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
    ) -> int:
        """Record a file or DataFrame of player, arm, player_reward and, two-sided, arm_reward.

        One bad row refuses the whole log. Returns the number of rows recorded.

        Args:
            encoding, decimal, sheet, columns: As for `Market.from_files`.
            only_new: Leave out the rows of earlier logs, for a log that has grown.
            skip_incomplete: Leave out rows with a missing cell. A warning counts them.
        """
        options = ReadOptions(encoding, decimal, sheet, columns=columns)
        sides = (self._players, self._arms)
        records, pairs = read_log(path, sides, self.problem.two_sided, options, skip_incomplete)
        self._check_rewards(records.values, lambda record, side: records.where(record, 2 + side))
        self._check_pairs(pairs, lambda record: f"{records.where(record, 0)}: ")
        log = Log.of(path, pairs, records.values)
        numbered = trial_numbers(records) if self._flight.issued else np.zeros(len(pairs))
        chosen = ~self._taken.repeated_in(log, numbered, self._flight.closed(numbered))
        log = Log(log.name, log.rows[chosen])
        chosen[chosen.copy()] = self._logs.rows_to_tell(log, only_new) if chosen.any() else []
        self._logs.add(log)
        self._record(pairs[chosen], records.values[chosen])
        return int(chosen.sum())

    def _check_pairs(self, pairs: Ints, where: Callable[[int], str]) -> None:
        for record in np.flatnonzero(~self.problem.allowed[*pairs.T])[:1].tolist():
            i, k = pairs[record]
            why = (
                "is unacceptable"
                if self.problem.seating.capacities[k]
                else "is at an arm with no seat"
            )
            raise ValueError(
                f"{where(record)}the pair {self._players.names[i], self._arms.names[k]} {why}"
            )

    def _check_rewards(self, rewards: Floats, where: Callable[[int, int], str]) -> None:
        family = self.problem.family
        low, high = reward_range(self.problem)
        valid, need = (rewards >= low) & (rewards <= high), f"in [{low:g}, {high:g}]"
        if family == "poisson":
            valid, need = valid & (rewards == np.floor(rewards)), f"whole and {need}"
        elif family == "exponential":
            valid, need = valid & (rewards > 0), f"above 0 and at most {high:g}"
        for record, side in np.argwhere(~valid)[:1]:
            shown = "NaN" if np.isnan(rewards[record, side]) else rewards[record, side]
            raise ValueError(f"{where(record, side)}: {family} rewards must be {need}, not {shown}")

    def _record(self, pairs: Ints, rewards: Floats) -> None:
        both = np.zeros((len(pairs), 2))
        both[:, : rewards.shape[1]] = rewards
        squares = np.empty_like(both)
        flat = pairs[:, 0] * self.problem.arms + pairs[:, 1]
        self._holds, first_stop = kernels.record_rewards(
            self._state, flat, both, self._flight.land(flat, self._adoptions), squares
        )
        self._spread.add(flat, squares)
        self._dispute = None
        if self._holds and self._adoptions:
            names = self._players.names, self._arms.names
            self._dispute = find_dispute(self.problem, self._state, *names)
        if self._holds or first_stop:
            if not (reason := self.withheld):
                self._certified_at = self._certified_at or first_stop or self.samples
                return
            self._certified_at = 0
            if not self._warned:
                self._warned = True
                warnings.warn(f"the certificate is withheld: {reason}", stacklevel=3)

    def save(self, path: storage.PathLike) -> None:
        """Write versioned JSON, unless the file has changed since this loaded or saved it.

        A crash midway leaves the earlier file whole.
        """
        self._guard.write(path, self._document())

    def _document(self) -> dict[str, Any]:
        problem = self.problem
        settings = settings_in(vars(problem)) | {
            **{
                name: getattr(problem, name) for name in ("family", "sigma", "bounds", "capacities")
            },
            "acceptable": None if problem.acceptable is None else problem.acceptable.tolist(),
            "players": self._players.saved,
            "arms": self._arms.saved,
            "arm_ranks": None if self.problem.two_sided else self.observation["arm_ranks"].tolist(),
            "agent": self._adviser.name,
            "seed": self._seed,
        }
        document = {
            "settings": settings,
            "certified_at": self.certified_at,
            "logs": self._logs.saved(),
            "own_agent": self._adviser.saved,
            "sheets": self._taken.saved(),
            "trials": self._flight.saved(),
        }
        document |= {name: values.tolist() for name, values in vars(self._spread).items()}
        document |= saving.dump_state(self._state, self._adviser.seated)
        return storage.stamp("experiment", saving.FORMAT_VERSION) | document

    @classmethod
    def load(cls, path: storage.PathLike) -> Self:
        guard = Guard()
        document = storage.read_json(path, "experiment", saving.FORMAT_VERSION, guard.read(path))
        with storage.naming(path):
            experiment = cls._from_document(document)
        experiment._guard = guard
        return experiment

    @classmethod
    def _from_document(cls, document: dict[str, Any]) -> Self:
        settings, document = document["settings"], saving.upgraded(document)
        is_outsider = ":" in (name := settings["agent"])
        experiment = cls(**settings | {"agent": "stop-aware" if is_outsider else name})
        problem, state = experiment.problem, experiment._state
        if is_outsider:
            experiment._adviser = Adviser.restored(name, document["own_agent"], problem, state)
        saving.restore_state(problem, state, experiment._adviser.seated, document)
        if document["version"] > 1:
            experiment._logs = ToldLogs(document["logs"])
            experiment._flight = InFlight(document["trials"])
            experiment._taken = TakenSheets(document.get("sheets", []))
            if not all(0 <= pair < experiment.problem.pairs for pair in experiment._flight.pending):
                raise ValueError("a pending trial names a pair that the market does not have")
            for name, values in vars(experiment._spread).items():
                values[:] = document[name]
        experiment._certified_at = checks.whole("certified_at", document["certified_at"] or 0, 0)
        if saving.overlooked_ties(problem, state, document):
            warnings.warn(
                "an earlier release saved this experiment, and overlooked what tied ranks mean for "
                "its goal; every trial is kept, and the recommendation is tested anew",
                stacklevel=3,
            )
            abandon_candidate(experiment._state)
            experiment._certified_at = 0
        experiment._record(np.empty((0, 2), np.int64), np.empty((0, 2)))
        return experiment
