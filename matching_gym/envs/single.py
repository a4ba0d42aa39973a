"""The Gymnasium environment."""

from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..core.kernels import step_one
from ..markets.market import Market
from ..markets.sources import MarketLike, MarketSource
from ..problem import settings_in
from ..problem.building import ShownKeys
from . import rendering
from .episodes import Controls, Episodes, Observation, blank_outcome, dtypes
from .spaces import (
    action_space,
    check_actions,
    check_proposals,
    observation_space,
    warn_if_normalized,
)

_INT64 = np.dtype(np.int64)
_ONLY_ROW, _NOTHING = np.zeros(1, np.int64), np.empty(0)
Step = tuple[Observation, float, bool, bool, dict[str, Any]]


class MatchingMarketEnv(Controls, gym.Env[Any, ArrayLike]):
    """Learn a stable matching of M players and K arms from noisy rewards, in few samples.

    ## Action space
    `MultiDiscrete([M, K])`: the (player, arm) pair to sample. An unacceptable one costs a step,
    and draws nothing.

    ## Observation space
    A `Dict` of flat arrays, in which pair (i, k) is at `i * K + k`. By default it has `counts`,
    `player_means`, and `arm_means` or `arm_ranks`. The manual's page on environments describes
    these, and the keys that other settings add.

    ## Rewards
    -1 a step, so the return is minus the number of samples.

    ## Info
    - `matching`: the recommendation, as each player's arm or -1.
    - `player_reward`, `arm_reward`: this step's draws; 0 where nothing was drawn.
    - `progress`: from 0 to 1, the challenges' mean share of the evidence that they need.
    - `open_challenges`: how many pairs might still block the recommendation.
    - `correct`: on termination, whether the recommendation is truly stable. False before.

    ## Starting state
    No samples. `reset(seed=s)` starts episode 0 of seed s, each further `reset()` starts the next,
    and `options={"episode": n}` goes straight to episode n. The n-th reward of a pair depends only
    on the seed, the episode, the pair and n. `options={"market": market}` plays this one episode on
    another market of the same size, noise and seats.

    ## Episode end
    `terminated` when the stopping rule certifies the recommendation. `truncated` at
    `max_episode_steps`, which is 1,000,000 unless `gym.make` is told otherwise.

    ## Arguments
    - `market`: a name, a `Market`, or a generator, which gives each episode a new market.
    - `two_sided`: whether the arms' preferences must be learned too.
    - `delta`: the allowed chance of a wrong stop.
    - `stopping`: `mixture`, or `verify2`, which needs fewer samples. Both are proven, and so is
      `verify`. `paper`, `heuristic` and `paper-table` have no proof.
    - `epsilon`: a pair blocks only if each learning side would gain more than this.
    - `goal`: `stable` for any stable matching, or `player-optimal` or `arm-optimal`.
    - `render_mode`: `ansi` or `rgb_array`.
    - `float_observations`: counts and ranks as floats too, which `VecNormalize` needs.

    `problem` is the public description that agents may read. `market` holds the true means.

    ## Example
    >>> import gymnasium as gym
    >>> env = gym.make("matching_gym:MatchingMarket-v0", two_sided=True, stopping="verify2")
    >>> observation, info = env.reset(seed=0)
    >>> observation, reward, terminated, truncated, info = env.step([0, 2])
    >>> print(observation["counts"][:5], reward, terminated)
    [0. 0. 1. 0. 0.] -1.0 False
    """

    metadata = rendering.METADATA.copy()

    def __init__(
        self,
        market: MarketLike = "serial",
        two_sided: bool = False,
        delta: float = 1e-3,
        stopping: str = "mixture",
        epsilon: float = 0.0,
        render_mode: str | None = None,
        *,
        float_observations: bool = False,
        goal: str = "stable",
    ) -> None:
        self.render_mode = rendering.check_mode(render_mode)
        # Up to Gymnasium 1.3, a vector env writes its autoreset mode into its first env's metadata.
        self.metadata = self.metadata.copy()
        floats = checks.flag("float_observations", float_observations)
        settings = settings_in(locals()) | {"rounds": self.plays_rounds, "budget": self._budget}
        self.episodes = Episodes(MarketSource(market, **settings), 1, floats)
        self.observation_space = observation_space(self.problem, floats)
        self.action_space = action_space(self.problem)
        self._shape, self._pairs = self.problem.shape, self.problem.pairs
        self._arm_key, self._dtypes = self.problem.arm_key, dtypes(self.problem, floats)
        self._shown = ShownKeys(self.problem)
        self._running = self._warned = self._correct = False

    @property
    def market(self) -> Market:
        """The current episode's true market."""
        return self.episodes.market(0)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        chosen = checks.reset_options(options, ("episode", "market"))
        episode = chosen.get("episode")
        super().reset(seed=seed)
        if not self.episodes.started:
            warn_if_normalized()
        number = None if episode is None else checks.episode("the episode", episode)
        self.episodes.start(_ONLY_ROW, [seed], [number], [chosen.get("market")], self.np_random)
        self._running, self._warned = True, False
        return self._observe()

    def step(self, action: ArrayLike) -> Step:
        if self.plays_rounds:
            return self._step_round(action)
        players, arms = self._shape
        # The usual forms of a valid action skip the general check, which costs more than the step.
        pair: Any = action.tolist() if type(action) is np.ndarray and action.ndim == 1 else action
        i, k = pair if type(pair) in (list, tuple) and len(pair) == 2 else (None, None)
        if not (type(i) is int and type(k) is int and 0 <= i < players and 0 <= k < arms):
            i, k = check_actions(pair, (2,), self._shape).tolist()
        if not self._running:
            return self._step_outside_episode()

        episodes, pairs, (whole, of_arms) = self.episodes, self._pairs, self._dtypes
        counts, matching = np.empty(pairs, whole), np.empty(players, _INT64)
        player_means, arm_values = np.empty(pairs), np.empty(pairs, of_arms)
        shown = np.empty(self._shown.size) if self._shown.size else _NOTHING
        player_reward, arm_reward, stopped, correct, progress, open_challenges = step_one(
            episodes.states,
            episodes.truths,
            i,
            k,
            counts,
            player_means,
            arm_values,
            shown,
            matching,
        )
        observation = {self._arm_key: arm_values, "counts": counts, "player_means": player_means}
        if self._shown.size:
            observation |= self._shown.split(shown)
        info = {
            "matching": matching,
            "progress": progress,
            "open_challenges": open_challenges,
            "player_reward": player_reward,
            "arm_reward": arm_reward,
            "correct": correct,
        }
        if stopped:
            self._running, self._correct = False, correct
        return observation, -1.0, stopped, False, info

    def _step_round(self, action: ArrayLike) -> Step:
        proposals = check_proposals(action, (), self.problem)[None]
        if not self._running:
            return self._step_outside_episode()
        stopped, outcome = self.episodes.step(proposals, np.ones(1, np.bool_))
        observation, info = self._observe(outcome)
        self._running, self._correct = not stopped[0], info["correct"]
        return observation, -1.0, bool(stopped[0]), False, info

    def render(self) -> Any:
        if self.render_mode is None:
            gym.logger.warn("render() needs a render_mode, given to gym.make")
            return None
        self._require_reset()
        return rendering.render(self.episodes, 0, self.render_mode)

    def _require_reset(self) -> None:
        if not self.episodes.started:
            raise gym.error.ResetNeeded("call reset() first")

    def _observe(self, outcome: dict[str, Any] | None = None) -> tuple[Observation, dict[str, Any]]:
        view = self.episodes.view
        view.fill(_ONLY_ROW)
        info = view.info() | (outcome or blank_outcome(self.problem, 1))
        return view.observation(0), {k: v[0] if v.ndim > 1 else v.item() for k, v in info.items()}

    def _step_outside_episode(self) -> Step:
        self._require_reset()
        if not self._warned:
            gym.logger.warn(
                "step() was called after terminated=True and does nothing; call reset()"
            )
            self._warned = True
        observation, info = self._observe()
        return observation, 0.0, True, False, info | {"correct": self._correct}
