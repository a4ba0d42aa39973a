"""The native vector environment."""

import numbers
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from .. import checks
from ..core.state import Bools, Floats
from ..markets.market import Market
from ..markets.sources import MarketLike, MarketSource
from ..pickling import OwnsArrays
from ..problem import Problem
from ..tracker import useful_pairs
from . import normalizers, rendering
from .episodes import Episodes, Observation, blank_outcome, observe
from .registration import DEFAULT_STEP_LIMIT
from .spaces import action_space, check_actions, observation_space


def _masked(info: dict[str, Any], mask: Bools) -> dict[str, Any]:
    """`info` for the rows in `mask`, in Gymnasium's form: zero elsewhere, with `_key` masks."""
    if not mask.all():
        info = {key: rows.copy() for key, rows in info.items()}
        for rows in info.values():
            rows[~mask] = 0
    return info | {f"_{key}": mask.copy() for key in info}


class MatchingMarketVectorEnv(OwnsArrays, VectorEnv):
    """`num_envs` copies of `MatchingMarketEnv`, stepped in one compiled call.

    It takes the single environment's arguments, plus `max_episode_steps` and `autoreset_mode`,
    and matches `SyncVectorEnv` step for step. `reset` takes the options `reset_mask` and
    `episode`, which is one number or one for each env.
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
    ) -> None:
        self.num_envs = checks.whole("num_envs", num_envs)
        self.render_mode = rendering.check_mode(render_mode)
        self._floats = checks.flag("float_observations", float_observations)
        self._limit = None if max_episode_steps is None else checks.step_limit(max_episode_steps)
        if not isinstance(autoreset_mode, AutoresetMode):
            checks.choice("autoreset mode", autoreset_mode, (mode.value for mode in AutoresetMode))
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        source = MarketSource(
            market, two_sided=two_sided, delta=delta, stopping=stopping, epsilon=epsilon
        )
        self._episodes = Episodes(source, num_envs)
        self.single_observation_space = observation_space(self.problem, self._floats)
        self.single_action_space = action_space(self.problem)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._steps = np.zeros(num_envs, np.int64)
        self._ended = np.zeros(num_envs, np.bool_)
        self._started = False

    @property
    def problem(self) -> Problem:
        """The public description, which cannot be changed."""
        return self._episodes.problem

    @property
    def step_limit(self) -> int:
        """The one given, or else the id's, which `make_vec` attaches only afterwards."""
        return self._limit or (self.spec and self.spec.max_episode_steps) or DEFAULT_STEP_LIMIT

    @property
    def markets(self) -> tuple[Market, ...]:
        """Each env's current true market."""
        return tuple(self._episodes.markets)

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Observation, dict[str, Any]]:
        options = options or {}
        mask = options.get("reset_mask", np.ones(self.num_envs, np.bool_))
        if np.shape(mask) != (self.num_envs,) or getattr(mask, "dtype", None) != np.bool_:
            raise ValueError(f"reset_mask must be a bool array of shape ({self.num_envs},)")
        if not mask.any():
            raise ValueError("reset_mask must hold at least one True")
        if not self._started and not mask.all():
            raise gym.error.ResetNeeded("the first reset() must reset every env")
        if isinstance(seed, numbers.Integral):
            seed = range(int(seed), int(seed) + self.num_envs)
        seeds, episodes = self._each("seed", seed), self._each("episode", options.get("episode"))
        if given := [seeds[row] for row in np.flatnonzero(mask) if seeds[row] is not None]:
            super().reset(seed=given[0])
        if not self._started:
            normalizers.check_callers()
        for row in np.flatnonzero(mask).tolist():
            self._start(row, seeds[row], episodes[row])
        self._started = True
        observation, info = observe(self.problem, self._episodes.buffers, self._floats)
        return observation, _masked(info | blank_outcome(self.num_envs), mask)

    def step(self, actions: Any) -> tuple[Observation, Floats, Bools, Bools, dict[str, Any]]:
        if not self._started:
            raise gym.error.ResetNeeded("call reset() first")
        actions = check_actions(actions, (len(self._steps), 2), self.problem.shape)
        active = ~self._ended
        if self.autoreset_mode == AutoresetMode.DISABLED and not active.all():
            raise gym.error.ResetNeeded(
                f"envs {np.flatnonzero(self._ended).tolist()} have ended; "
                "reset them with options={'reset_mask': mask}"
            )
        self._restart_ended()
        terminated, outcome = self._episodes.step(actions, active)
        self._steps += active
        truncated = self._steps >= self.step_limit
        self._ended = terminated | truncated
        observation, info = observe(self.problem, self._episodes.buffers, self._floats)
        final: dict[str, Any] = {}
        if self.autoreset_mode == AutoresetMode.SAME_STEP and self._ended.any():
            final = self._final(observation, info | outcome)
            for rows in outcome.values():
                rows[self._ended] = 0
            self._restart_ended()
            observation, info = observe(self.problem, self._episodes.buffers, self._floats)
        info = _masked(info | outcome, np.ones(self.num_envs, np.bool_)) | final
        return observation, np.where(active, -1.0, 0.0), terminated, truncated, info

    def render(self) -> tuple[Any, ...] | None:
        if self.render_mode is None:
            return None
        if not self._started:
            raise gym.error.ResetNeeded("call reset() first")
        rows = range(self.num_envs)
        return tuple(rendering.render(self._episodes, row, self.render_mode) for row in rows)

    def _useful_pairs(self) -> Bools:
        return useful_pairs(self.problem, self._episodes.buffers)

    def _fix_budget(self, budget: int) -> None:
        self._episodes.fix_budget(budget)

    def _each(self, what: str, values: Any) -> list[int | None]:
        values = [values] * self.num_envs if np.ndim(values) == 0 else list(values)
        if len(values) != self.num_envs:
            raise ValueError(f"got {len(values)} values of {what} for {self.num_envs} envs")
        return [None if value is None else checks.whole(what, value, 0) for value in values]

    def _start(self, row: int, seed: int | None = None, episode: int | None = None) -> None:
        self._episodes.start(row, seed, episode, self.np_random)
        self._steps[row], self._ended[row] = 0, False

    def _restart_ended(self) -> None:
        for row in np.flatnonzero(self._ended).tolist():
            self._start(row)

    def _final(self, observation: Observation, info: dict[str, Any]) -> dict[str, Any]:
        last = np.full(self.num_envs, None, object)
        for row in np.flatnonzero(self._ended):
            last[row] = {key: rows[row].copy() for key, rows in observation.items()}
        return {
            "final_obs": last,
            "_final_obs": self._ended.copy(),
            "final_info": _masked({key: rows.copy() for key, rows in info.items()}, self._ended),
            "_final_info": self._ended.copy(),
        }
