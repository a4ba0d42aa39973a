"""What the single and the vector form of a wrapper have in common."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from .. import checks
from ..core.state import Bools, Floats, Ints
from ..envs.episodes import Observation
from ..pickling import OwnsArrays
from ..problem import EnvLike, Problem, problem_of

# An observation is typed `Any` in this package, since the inner wrappers decide what it is.
Info = dict[str, Any]
Options = dict[str, Any] | None
Start = tuple[Any, Info]
Progress = TypeVar("Progress", float, Floats)


def layers(env: Any, inner: str = "env") -> list[Any]:
    """An env and all that it wraps, from the outside in. `inner` is the attribute that leads on."""
    return [env, *(layers(vars(env)[inner], inner) if inner in vars(env) else ())]


class Filling(OwnsArrays):
    """A round for each row, filled one pair a turn. All take as many turns, and so stay in step."""

    def __init__(self, problem: Problem, rows: int) -> None:
        if not problem.rounds:
            raise ValueError("SeatBySeat fills rounds; use FlatAction where a step is one pair")
        self._problem, self._turns, self.turn = problem, problem.samples_per_step, 0
        self._rows = np.arange(rows)
        self._seated = np.zeros((rows, *problem.shape), np.bool_)
        self._fitting = np.tile(problem.allowed, (rows, 1, 1))

    def space(self, inner: spaces.Space) -> spaces.Dict:
        if not isinstance(inner, spaces.Dict):
            raise ValueError("put SeatBySeat inside the wrappers that change the observation")
        flags = spaces.Box(0.0, 1.0, (self._problem.pairs,), np.float64)
        return spaces.Dict({**inner.spaces, "seated": flags, "action_mask": flags})

    def clear(self) -> None:
        self._seated[:], self._fitting[:], self.turn = False, self._problem.allowed, 0

    def seat(self, pairs: Ints) -> Ints | None:
        """Take a turn in each row. After the last one, returns the rounds' actions."""
        fits = self._fitting[self._rows, pairs[:, 0], pairs[:, 1]]
        rows, (players, arms) = self._rows[fits], pairs[fits].T
        self._seated[rows, players, arms], self._fitting[rows, players] = True, False
        is_full = self._seated[rows, :, arms].sum(axis=1) >= self._problem.seating.capacities[arms]
        self._fitting[rows[is_full], :, arms[is_full]] = False
        self.turn += 1
        if self.turn < self._turns:
            return None
        actions = np.where(self._seated.any(axis=2), self._seated.argmax(axis=2), -1)
        self.clear()
        return actions

    def mask(self) -> Bools:
        """The pairs that still fit. Once none does, any allowed pair just passes the turn."""
        is_over = ~self._fitting.any(axis=(1, 2), keepdims=True)
        return (self._fitting | is_over & self._problem.allowed).reshape(len(self._rows), -1)

    def shown(self, observation: Observation, row: int | slice = slice(None)) -> Observation:
        """A copy of the env's observation, with the state of the round."""
        own = {"seated": self._seated.reshape(len(self._rows), -1), "action_mask": self.mask()}
        copies = {key: values.copy() for key, values in observation.items()}
        return copies | {key: flags[row].astype(np.float64) for key, flags in own.items()}


def between_rounds(info: Info) -> Info:
    """The env's own part of the last info again, for a turn in which nothing is drawn."""
    drawn = "player_reward", "arm_reward", "seated"
    own = *drawn, "matching", "progress", "open_challenges", "correct"
    return {
        key: np.zeros_like(value) if key in drawn else np.copy(value) if np.ndim(value) else value
        for key, value in info.items()
        if key.lstrip("_") in own
    }


class ShownMask:
    """Puts the mask where Tianshou, RLlib and PettingZoo look. `space` is the new observation's."""

    def __init__(self, into: str | None, observations: spaces.Space, actions: spaces.Space) -> None:
        places = "observation", "info"
        self.into = into if into is None else checks.choice("place for the mask", into, places)
        self.space = observations
        if into == "observation":
            box = spaces.Box(0.0, 1.0, (spaces.flatdim(actions),), np.float64)
            inner = observations.spaces if isinstance(observations, spaces.Dict) else observations
            self.space = spaces.Dict(self._beside(inner, box))

    @staticmethod
    def _beside(observation: object, mask: Floats | spaces.Box) -> dict[str, Any]:
        keys = observation if isinstance(observation, dict) else {"observation": observation}
        return keys | {"action_mask": mask}

    def add(self, mask: Callable[[], Bools], observation: Any, info: Info) -> Start:
        if self.into == "observation":
            return self._beside(observation, mask().astype(np.float64)), info
        return observation, info | {"action_mask": mask().astype(np.int8)} if self.into else info


def flat_action_space(problem: Problem) -> spaces.Discrete:
    if problem.rounds:
        raise ValueError(
            "FlatAction names one pair, so it does not apply to rounds; use SeatBySeat"
        )
    return spaces.Discrete(problem.pairs)


class Potential:
    """The shaping potential, which is 0 once an episode terminates, as the theory requires."""

    def __init__(self, scale: float, gamma: float) -> None:
        self.scale = checks.number("scale", scale, 0.0, checks.MAX_MAGNITUDE)
        self.gamma = checks.number("gamma", gamma, 0.0, 1.0)

    def bonus(self, before: Progress, after: Progress, terminated: bool | Bools) -> Progress:
        reached: Any = (after - 1.0) * (1 - terminated)
        return self.scale * (self.gamma * reached - (before - 1.0))


def check_mask_is_outside(observations: spaces.Space) -> None:
    keys = getattr(observations, "spaces", ())
    if "action_mask" in keys and "seated" not in keys:
        raise ValueError("features would replace the mask; put ActionMasks outside them")


def check_has_a_stop(problem: Problem) -> None:
    if problem.budget:
        raise ValueError("EvidenceShaping is for a certificate; on a budget use InstabilityShaping")
    if problem.goal != "stable":
        raise ValueError("EvidenceShaping takes no goal, as it rewards only challenges")


def gained(problem: Problem, gains: Floats, actions: ArrayLike, seated: Bools | None) -> Floats:
    """Each row's share of `gains`: that of a pair in either form, or of a round's `seated`."""
    rows, chosen = np.arange(len(gains)), np.asarray(actions, np.int64).reshape(len(gains), -1)
    if seated is not None:
        pairs = np.arange(problem.players) * problem.arms + chosen % problem.arms
        return (gains[rows[:, None], pairs] * seated).sum(axis=1) / problem.samples_per_step
    return gains[rows, chosen @ (problem.arms, 1) if chosen.shape[1] == 2 else chosen[:, 0]]


def budget_of(env: EnvLike) -> int:
    if (budget := problem_of(env).budget) is None:
        raise ValueError("InstabilityShaping needs MatchingBudget-v0; use EvidenceShaping here")
    return budget


def charge(budget: int, left: Ints, instability: Floats) -> Floats:
    """What `InstabilityShaping` has taken so far. At the end, the env's own reward takes over."""
    return (1.0 - left / budget) ** 2 * (left > 0) * instability
