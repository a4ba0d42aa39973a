"""Several envs under a policy's wrappers, each of which plays the episode that it is told to."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv

import matching_gym
from matching_gym import MatchingMarketEnv
from matching_gym.core.randomness import as_key
from matching_gym.core.state import Bools, Ints
from matching_gym.envs.episodes import Episodes
from matching_gym.envs.spaces import check_actions, check_proposals, unflatten_actions
from matching_gym.wrappers.shared import layers

from ..loading import Wrapper

Wrappers = Sequence[Wrapper]
Rows = int | slice | Bools  # a slice is all of them, and a number has no batch around it


def env_kind(arguments: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    """The name of the env that `rounds` and `budget` choose, and the arguments that it takes."""
    if arguments.get("budget"):
        return "MatchingBudget", dict(arguments)
    own = {key: value for key, value in arguments.items() if key not in ("rounds", "budget")}
    return "MatchingRounds" if arguments.get("rounds") else "MatchingMarket", own


def single_env(arguments: dict[str, Any]) -> MatchingMarketEnv:
    kind, own = env_kind(arguments)
    own.pop("max_episode_steps", None)
    return getattr(matching_gym, f"{kind}Env")(**own)


def _wrapped(env: Any, wrappers: Wrappers) -> Any:
    for wrapper in wrappers:
        if not isinstance(env := wrapper(env), gym.Env | VectorEnv):
            raise ValueError(f"a wrapper must give an env, and {wrapper!r} gave {env!r}")
    return env


def _map_arrays(function: Callable[..., Any], *trees: Any) -> Any:
    """Over the arrays of observations that have the same form."""
    if isinstance(first := trees[0], Mapping):
        return {key: _map_arrays(function, *(tree[key] for tree in trees)) for key in first}
    if isinstance(first, tuple):
        return tuple(_map_arrays(function, *parts) for parts in zip(*trees, strict=True))
    return function(*trees)


def _lone(action: Any, shape: tuple[int, ...] | None) -> Any:
    """`episode_start` has a row even for one observation, and so may what is computed from it."""
    has_a_row = isinstance(action, np.ndarray) and action.shape == (1, *(shape or ()))
    return action[0] if has_a_row else action


def _correct(info: Any) -> Any:
    if not (isinstance(info, dict) and "correct" in info):
        raise ValueError("a wrapper must leave the env's info a dict, with its key 'correct'")
    return info["correct"]


class Batch:
    """`env` is what a policy may be made from, and `bases` are the bare envs of all the rows."""

    most_rows = np.inf
    rows: int
    env: Any
    bases: list[Any]
    action_shape: tuple[int, ...] | None  # of one row, if its action is an array

    def __init__(self, rows: int, arguments: dict[str, Any], wrappers: Wrappers | None) -> None:
        raise NotImplementedError

    def _reset(self, starts: Bools, seed: int, numbers: Ints) -> None:
        raise NotImplementedError

    def start(self, starts: Bools, seed: int, numbers: Ints) -> None:
        """Begin the episodes of these numbers in the rows of `starts`. The others have theirs."""
        self._reset(starts, seed, numbers)
        playing = self.gathered(lambda own: np.where(own.seeds == as_key(seed), own.numbers, -1))
        if (playing != numbers).any():
            raise ValueError(
                "a wrapper's reset began another episode than the one asked for; it must call the "
                "inner env's reset once, and pass on both its seed and its options"
            )

    def step(self, actions: Any, wanted: Bools) -> tuple[Bools, Bools, Bools]:
        """Terminated, truncated and correct. Rows that are not `wanted` need not move."""
        raise NotImplementedError

    def steps(self) -> Ints:
        """The bare envs' so far, since a wrapper may split a step up."""
        raise NotImplementedError

    def observation(self, rows: Rows) -> Any:
        raise NotImplementedError

    def masks(self) -> Any:
        """What the outermost `action_masks` gives for each row, or None if no layer has one."""
        raise NotImplementedError

    def checked(self, actions: Any, batch: tuple[int, ...]) -> Any:
        """A policy's actions as `step` takes them. A lone action has the batch shape ()."""
        if not batch:
            return [_lone(actions, self.action_shape)]
        if self.action_shape is None or np.shape(actions) != (*batch, *self.action_shape):
            raise ValueError(f"predict gave the shape {np.shape(actions)} for {batch[0]} envs")
        return np.asarray(actions)

    def gathered(self, read: Callable[[Episodes], Any]) -> Any:
        each = [read(base.episodes) for base in self.bases]
        return each[0] if len(each) == 1 else np.concatenate(each)


class VectorBatch(Batch):
    """Our vector env, with the wrappers around it."""

    def __init__(self, rows: int, arguments: dict[str, Any], wrappers: Wrappers | None) -> None:
        kind, own = env_kind(arguments | {"autoreset_mode": AutoresetMode.DISABLED})
        self.rows, self.bases = rows, [getattr(matching_gym, f"{kind}VectorEnv")(rows, **own)]
        self.env, self._is_bare = _wrapped(self.bases[0], wrappers or ()), wrappers is None
        # A subclass of one of our wrappers takes a vector env too, but may not be written for one.
        if not all(
            isinstance(n, VectorEnv) and not isinstance(n, gym.Env) for n in layers(self.env)
        ):
            raise TypeError("a wrapper is for a single env")
        self.action_shape = self.env.single_action_space.shape
        self._masking = next((n for n in layers(self.env) if hasattr(n, "action_masks")), None)

    def _reset(self, starts: Bools, seed: int, numbers: Ints) -> None:
        options = {"reset_mask": starts, "episode": numbers}
        seeds = [seed] * self.rows if starts.all() else None  # a row keeps its seed
        self._observation, _ = self.env.reset(seed=seeds, options=options)

    def step(self, actions: Any, wanted: Bools) -> tuple[Bools, Bools, Bools]:
        self._observation, _, terminated, truncated, info = self.env.step(np.asarray(actions))
        return terminated, truncated, _correct(info)

    def steps(self) -> Ints:
        return self.bases[0]._steps

    def observation(self, rows: Rows) -> Any:
        if isinstance(rows, slice):
            return self._observation
        return _map_arrays(lambda values: values[rows], self._observation)

    def masks(self) -> Any:
        return self._masking and self._masking.action_masks()

    def checked(self, actions: Any, batch: tuple[int, ...]) -> Any:
        """Without wrappers, a pair may also be given as its number."""
        problem = self.bases[0].problem
        if not self._is_bare:
            return super().checked(actions, batch)
        if not batch:
            actions = _lone(actions, self.action_shape if problem.rounds else ())
        if problem.rounds:
            return check_proposals(actions, batch, problem).reshape(-1, problem.players)
        if np.shape(actions) == batch:
            return unflatten_actions(actions, batch, problem).reshape(-1, 2)
        return check_actions(actions, (*batch, 2), problem.shape).reshape(-1, 2)


class SinglesBatch(Batch):
    """A single env for each row, each in wrappers of its own."""

    most_rows = 64  # each is slow to make, and more would save little of the policy's time

    def __init__(self, rows: int, arguments: dict[str, Any], wrappers: Wrappers | None) -> None:
        kind, own = env_kind(arguments)
        self._limited: list[Any] = [
            gym.make(f"{kind}-v0", disable_env_checker=True, **own) for _ in range(rows)
        ]
        self._envs = [_wrapped(env, wrappers or ()) for env in self._limited]
        self.rows, self.env, self.bases = rows, self._envs[0], [e.unwrapped for e in self._limited]
        if not isinstance(self.env, gym.Env):
            raise TypeError("a wrapper is for a vector env")
        self.action_shape = self.env.action_space.shape
        self._observations: list[Any] = [None] * rows

    def _reset(self, starts: Bools, seed: int, numbers: Ints) -> None:
        for row in np.flatnonzero(starts).tolist():
            options = {"episode": int(numbers[row])}
            self._observations[row], _ = self._envs[row].reset(seed=seed, options=options)

    def step(self, actions: Any, wanted: Bools) -> tuple[Bools, Bools, Bools]:
        flags = np.zeros((3, self.rows), np.bool_)
        for row in np.flatnonzero(wanted).tolist():
            self._observations[row], _, *ends, info = self._envs[row].step(actions[row])
            flags[:, row] = *ends, _correct(info)
        return flags[0], flags[1], flags[2]

    def steps(self) -> Ints:
        return np.array([env._elapsed_steps for env in self._limited])

    def observation(self, rows: Rows) -> Any:
        if isinstance(rows, int):
            return self._observations[rows]
        return _map_arrays(lambda *each: np.stack(each)[rows], *self._observations)

    def masks(self) -> Any:
        if not self.env.has_wrapper_attr("action_masks"):
            return None
        return np.array([env.get_wrapper_attr("action_masks")() for env in self._envs])
