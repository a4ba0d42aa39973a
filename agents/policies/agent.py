"""The Python half of a compiled agent, with Stable-Baselines3's `predict`."""

import copy
import inspect
import math
from collections.abc import Callable, Mapping
from os import PathLike
from typing import Any, ClassVar, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from matching_gym._compiler import Rows, fields, plainly
from matching_gym.analysis.tracker import Tracker
from matching_gym.core.state import Floats, Ints, State
from matching_gym.problem import EnvLike, problem_of
from matching_gym.problem.building import States, sizes

from .queue import Queue
from .sampler import Sampler, choose_rows, chooser


class Policy(Protocol):
    """Anything with Stable-Baselines3's `predict`, of which it may take the observation alone."""

    @property
    def predict(self) -> Callable[..., Any]: ...


# A built-in agent's name, `module:object`, a model's path, a policy, or a maker of one from an env.
AgentLike = str | PathLike[str] | Policy | Callable[..., Policy]


class Seated:
    """Samplers for the rows of some states, ready for the compiled loops."""

    def __init__(self, samplers: Rows, states: States, rounds: bool) -> None:
        self.samplers, self.states, self.rounds = samplers, states, rounds
        self.choice, self.base = chooser(samplers, states, rounds), samplers.as_base(Sampler)
        self._any_states, self._arms = states.as_base(State), int(states["arms"][0])

    def __reduce__(self) -> tuple[Any, ...]:
        # An address means nothing in another process.
        return Seated, (self.samplers, self.states, self.rounds)

    def answer(self, keys: Ints, checked: bool = False) -> Ints:
        """For as many states as there are keys of coins: a pair, or the size of a round.

        With `checked` the sampler runs as plain Python, with bounds checked.
        """
        answers = np.empty(len(keys), np.int64)
        run = plainly(choose_rows) if checked else choose_rows
        run(self.choice, self.base, self._any_states, keys, answers)
        return answers

    def choose(self, keys: Ints, checked: bool = False) -> Ints:
        """The same as the env's actions."""
        answers = self.answer(keys, checked)
        if self.rounds:
            return self.samplers["arm_given"][: len(keys)].copy()
        actions = np.empty((len(keys), 2), np.int64)
        np.divmod(answers, self._arms, actions[:, 0], actions[:, 1])
        return actions


def _check_names(sampler: Any, parameters: dict[str, Any], lengths: dict[str, int]) -> None:
    """A misspelt parameter would be ignored, and a field of ours would be shared or resized."""
    declared, taken = fields(sampler), {*lengths, *fields(Queue)}
    authors = [base for base in sampler.__mro__ if base not in Queue.__mro__]
    names = {name for base in authors for name in (*vars(base), *inspect.get_annotations(base))}
    for name in (names | parameters.keys()) & taken:
        raise ValueError(f"every sampler uses the name {name!r} already; choose another")
    if not fields(Sampler).items() <= declared.items():  # the loops find these by their places
        raise ValueError(f"{sampler.__name__} must name Sampler last among its bases with fields")
    for name in parameters.keys() - declared.keys() - {kind for *_, kind in declared.values()}:
        raise ValueError(f"the agent has the parameter {name!r}, but its sampler has no such field")


class Agent:
    """An agent whose choice is a compiled `sampler`. It reads only what observations give.

    A subclass names its sampler's class, and may put values for its fields in `parameters`.

    Args:
        env: A single or vector env, an SB3 VecEnv, or a `Problem`.
        seed: Seeds the coins of agents that toss any.

    Example:
        >>> from matching_agents import evaluate
        >>> from matching_agents.extend import Agent, Sampler, hot
        >>> class Cycling(Sampler):
        ...     @hot
        ...     def choose(self, s):
        ...         return s.samples % s.pairs
        >>> class RoundRobin(Agent):
        ...     sampler = Cycling
        >>> print(evaluate(RoundRobin, "serial", episodes=10).correct.all())
        True
    """

    sampler: ClassVar[type[Sampler]] = Sampler
    tosses_coins = False
    tracks_weights = False  # of the lower bound, which serve neither goals nor rounds

    def __init__(self, env: EnvLike, *, seed: int | None = None) -> None:
        self._rng = np.random.default_rng(seed)
        self.parameters: dict[str, Any] = {}  # the sampler's fields, by name
        self._bind(env)

    def _bind(self, env: EnvLike) -> None:
        self.problem = problem_of(env)
        if self.problem.goal != "stable" and self.tracks_weights:
            raise ValueError(
                f"{type(self).__name__} tracks the lower bound's weights, and none are known for "
                f"goal={self.problem.goal!r}; use stop-aware"
            )
        self._tracker = Tracker(self.problem)
        self._seated: Seated | None = None

    def rebound(self, env: EnvLike) -> Self:
        """The same agent, on another env of the same size."""
        agent = copy.copy(self)
        agent._bind(env)
        return agent

    def take_parameters(self, saved: dict[str, Any]) -> None:
        """Those with which an experiment was saved."""
        self.parameters = self.parameters | saved

    def sampler_class(self) -> type[Sampler]:
        return self.sampler

    @property
    def plays_rounds(self) -> bool:
        return not self.tracks_weights and self.sampler_class().prioritise is not Sampler.prioritise

    def seat(self, states: States, rows: int | None = None, rounds: bool | None = None) -> Seated:
        problem = self._tracker.problem
        rounds = problem.rounds if rounds is None else rounds
        sampler: Any = self.sampler_class()
        name = type(self).__name__
        if rounds and not self.plays_rounds:
            raise ValueError(
                f"{name} does not play rounds, as its sampler has no prioritise for them"
            )
        if not rounds and sampler.choose is Sampler.choose:
            raise ValueError(f"{name} needs a sampler with a choose method")
        lengths = sizes(problem) | {"round_pairs": problem.pairs * rounds}
        _check_names(sampler, self.parameters, lengths)
        values = lengths | self.parameters
        return Seated(Rows(sampler, rows or len(states), values), states, rounds)

    def seat_for(self, seated: Seated, truths: Floats) -> Seated:
        """The samplers for playing these markets in turn. Only the oracle looks at them."""
        return seated

    def _prepare(self, seated: Seated, rows: int) -> None:
        """The last thing before a choice."""

    def predict(
        self,
        observation: Mapping[str, ArrayLike],
        state: tuple[Ints, ...] | None = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = False,
    ) -> tuple[Ints, tuple[Ints, ...] | None]:
        """The next `[player, arm]`, or a round's action, for one observation or for a batch.

        Agents that toss coins do so even when `deterministic`. Their state holds the key of each
        episode's coins; without it they toss afresh.
        """
        states, batch = self._tracker.follow(observation)
        seated, rows = self._seated, math.prod(batch)
        if seated is None or seated.states is not states:
            seated = self._seated = self.seat(states)
        keys = np.zeros(rows, np.int64)
        if self.tosses_coins:
            keys = self._rng.integers(2**63, size=rows)
            if state is not None:
                if np.shape(state[0]) != keys.shape:
                    raise ValueError("the state belongs to a batch of another size")
                fresh = False if episode_start is None else episode_start
                keys[:] = np.where(fresh, keys, state[0])
        self._prepare(seated, rows)
        return seated.choose(keys).reshape(*batch, -1), (keys,) if self.tosses_coins else None


class Trained(Agent):
    """It has shipped weights for each kind of step, unless it was given one set for all."""

    _given: Any = None

    def take_parameters(self, saved: dict[str, Any]) -> None:
        if "weights" in saved and not np.array_equal(saved["weights"], self.parameters["weights"]):
            self._given = np.array(saved["weights"])
        super().take_parameters(saved)
