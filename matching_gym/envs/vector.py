"""The native vector environment."""

import numbers
from collections.abc import Callable, Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from .. import checks
from ..core.kernels import are_in_range
from ..core.state import Bools, Floats, Ints
from ..markets.market import Market
from ..markets.sources import MarketLike, MarketSource
from ..pickling import OwnsArrays
from ..problem import settings_in
from . import rendering
from .episodes import Controls, Episodes, Observation, View, blank_outcome
from .registration import DEFAULT_STEP_LIMIT
from .spaces import (
    action_space,
    check_actions,
    check_proposals,
    observation_space,
    warn_if_normalized,
)


def _masked(info: dict[str, Any], mask: Bools) -> dict[str, Any]:
    """A copy of `info` for the rows in `mask`, in Gymnasium's form: zero elsewhere, with masks."""
    rows, copies = mask.nonzero()[0], {}
    for key, values in info.items():
        copies[key] = np.zeros(values.shape, values.dtype)
        copies[key][rows] = values[rows]
    return copies | {f"_{key}": mask.copy() for key in info}


class MatchingMarketVectorEnv(Controls, OwnsArrays, VectorEnv):
    """`num_envs` copies of `MatchingMarketEnv`, stepped in one compiled call.

    It takes the single environment's arguments, plus `max_episode_steps` and `autoreset_mode`,
    and matches `SyncVectorEnv` step for step. `reset` takes the options `reset_mask`,
    `episode` and `market`. The last two are one value, or a list with one or None for each env.

    Example:
        >>> import gymnasium as gym
        >>> envs = gym.make_vec("matching_gym:MatchingMarket-v0", num_envs=8)
        >>> observations, infos = envs.reset(seed=0)
        >>> observations["counts"].shape
        (8, 25)
    """

    metadata = rendering.METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(
        self,
        num_envs: int = 1,
        market: MarketLike = "serial",
        two_sided: bool = False,
        delta: float = 1e-3,
        stopping: str = "mixture",
        epsilon: float = 0.0,
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
        autoreset_mode: str | AutoresetMode = AutoresetMode.NEXT_STEP,
        *,
        float_observations: bool = False,
        goal: str = "stable",
    ) -> None:
        self.num_envs = checks.whole("num_envs", num_envs)
        self.render_mode = rendering.check_mode(render_mode)
        floats = checks.flag("float_observations", float_observations)
        self._limit = None if max_episode_steps is None else checks.step_limit(max_episode_steps)
        if not isinstance(autoreset_mode, AutoresetMode):
            checks.choice("autoreset mode", autoreset_mode, (mode.value for mode in AutoresetMode))
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        settings = settings_in(locals()) | {"rounds": self.plays_rounds, "budget": self._budget}
        self.episodes = Episodes(MarketSource(market, **settings), num_envs, floats)
        self.single_observation_space = observation_space(self.problem, floats)
        self.single_action_space = action_space(self.problem)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._steps = np.zeros(num_envs, np.int64)
        self._ended = np.zeros(num_envs, np.bool_)

    @property
    def step_limit(self) -> int:
        """The one given, or else the id's, which `make_vec` attaches only afterwards."""
        return self._limit or (self.spec and self.spec.max_episode_steps) or DEFAULT_STEP_LIMIT

    @property
    def markets(self) -> tuple[Market, ...]:
        """Each env's current true market."""
        return tuple(map(self.episodes.market, range(len(self._steps))))

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Observation, dict[str, Any]]:
        chosen = checks.reset_options(options, ("episode", "market", "reset_mask"))
        mask = chosen.get("reset_mask", np.ones(self.num_envs, np.bool_))
        if np.shape(mask) != (self.num_envs,) or getattr(mask, "dtype", None) != np.bool_:
            raise ValueError(f"reset_mask must be a bool array of shape ({self.num_envs},)")
        if not mask.any():
            raise ValueError("reset_mask must hold at least one True")
        if not self.episodes.started and not mask.all():
            raise gym.error.ResetNeeded("the first reset() must reset every env")
        if isinstance(seed, numbers.Integral):
            seed = range(int(seed), int(seed) + self.num_envs)
        rows = np.flatnonzero(mask)
        seeds = self._each("seed", seed, rows, lambda what, value: checks.whole(what, value, 0))
        episodes = self._each("episode", chosen.get("episode"), rows, checks.episode)
        markets = self._each("market", chosen.get("market"), rows, lambda _, market: market)
        if given := [seed for seed in seeds if seed is not None]:
            super().reset(seed=given[0])
        if not self.episodes.started:
            warn_if_normalized()
        self.episodes.start(rows, seeds, episodes, markets, self.np_random)
        self._steps[rows], self._ended[rows] = 0, False
        view = self.episodes.view
        return view.observation(), _masked(
            view.info() | blank_outcome(self.problem, len(mask)), mask
        )

    def step(self, actions: ArrayLike) -> tuple[Observation, Floats, Bools, Bools, dict[str, Any]]:
        if not self.episodes.started:
            raise gym.error.ResetNeeded("call reset() first")
        actions = self._checked(actions)
        active, waiting = ~self._ended, self._ended.nonzero()[0]
        if len(waiting):
            if self.autoreset_mode == AutoresetMode.DISABLED:
                raise gym.error.ResetNeeded(
                    f"envs {waiting.tolist()} have ended; "
                    "reset them with options={'reset_mask': mask}"
                )
            self._restart(waiting)
        terminated, outcome = self.episodes.step(actions, active)
        rewards = self._rewards(active, terminated)
        self._steps += active
        truncated = self._steps >= self.step_limit
        self._ended = terminated | truncated
        view, final = self.episodes.view, {}
        if self.autoreset_mode == AutoresetMode.SAME_STEP and len(
            ended := self._ended.nonzero()[0]
        ):
            final = self._final(view, outcome, ended)
            for values in outcome.values():
                values[ended] = 0
            self._restart(ended)
        info = view.info() | outcome
        masks = np.ones((len(info), len(active)), np.bool_)
        info.update(zip([f"_{key}" for key in info], masks, strict=True))
        return view.observation(), rewards, terminated, truncated, info | final

    def render(self) -> tuple[Any, ...] | None:
        if self.render_mode is None:
            return None
        if not self.episodes.started:
            raise gym.error.ResetNeeded("call reset() first")
        rows = range(len(self._steps))
        return tuple(rendering.render(self.episodes, row, self.render_mode) for row in rows)

    def _each(
        self, what: str, values: Any, rows: Ints, check: Callable[[str, Any], Any]
    ) -> list[Any]:
        values = [values] * self.num_envs if np.ndim(values) == 0 else values
        if len(values) != self.num_envs:
            raise ValueError(f"got {len(values)} values of {what} for {self.num_envs} envs")
        return [None if values[row] is None else check(what, values[row]) for row in rows.tolist()]

    def _rewards(self, active: Bools, terminated: Bools) -> Floats:
        return np.subtract(0.0, active)

    def _checked(self, actions: Any) -> Ints:
        if self.plays_rounds:
            return check_proposals(actions, self._steps.shape, self.problem)
        shape, limits = (len(self._steps), 2), self.problem.shape
        # The usual form of valid actions skips the general check, which costs a tenth of a step.
        usual = type(actions) is np.ndarray and actions.dtype == np.int64 and actions.shape == shape
        if not (usual and actions.flags.carray and are_in_range(actions, *limits)):
            actions = check_actions(actions, shape, limits)
        return actions

    def _restart(self, rows: Ints) -> None:
        self.episodes.start_next(rows)
        self._steps[rows], self._ended[rows] = 0, False

    def _final(self, view: View, outcome: dict[str, Any], rows: Ints) -> dict[str, Any]:
        last = np.empty(len(self._steps), object)
        for row in rows.tolist():
            last[row] = view.observation(row)
        return {
            "final_obs": last,
            "_final_obs": self._ended.copy(),
            "final_info": _masked(view.info() | outcome, self._ended),
            "_final_info": self._ended.copy(),
        }
