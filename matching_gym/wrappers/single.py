"""The wrappers, in their form for a single env."""

from typing import Any

import gymnasium as gym
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorEnv

from ..analysis.features import pair_features
from ..analysis.masks import action_mask
from ..analysis.tracker import Tracker
from ..core.state import Bools
from ..envs.spaces import feature_space, unflatten_actions
from ..problem import problem_of
from . import vector
from .vector import Potential, Step


class _Wrapper(gym.Wrapper, RecordConstructorArgs):
    """Given a vector env, makes the class of the same name in `vector` instead."""

    def __new__(cls, env: Any = None, *args: Any, **kwargs: Any) -> Any:
        if isinstance(env, VectorEnv):
            return getattr(vector, cls.__name__)(env, *args, **kwargs)
        return super().__new__(cls)

    def __init__(self, env: Any, **arguments: Any) -> None:
        RecordConstructorArgs.__init__(self, **arguments)
        gym.Wrapper.__init__(self, env)
        self._problem = problem_of(env)


class FlatAction(_Wrapper):
    """The action becomes `Discrete(M * K)`: `player * K + arm`."""

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        self.action_space = vector.flat_action_space(self._problem)

    def step(self, action: Any) -> Step:
        return self.env.step(unflatten_actions(action, (), self._problem))


class PairFeatures(_Wrapper):
    """The observation becomes `FEATURE_NAMES` for each pair in turn, flat and within [-1, 1]."""

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        self._tracker = Tracker(self._problem)
        self.observation_space = feature_space(self._problem)

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        return pair_features(self._tracker, observation), info

    def step(self, action: Any) -> Step:
        observation, reward, terminated, truncated, info = self.env.step(action)
        return pair_features(self._tracker, observation), reward, terminated, truncated, info


class ProgressShaping(_Wrapper):
    """Adds `gamma * potential(after) - potential(before)` to the reward.

    The potential is `scale * (info["progress"] - 1)`. With the learner's own `gamma`, the best
    policy stays the same. The return is then no longer minus the sample count.
    """

    def __init__(self, env: Any, scale: float = 100.0, gamma: float = 1.0) -> None:
        super().__init__(env, scale=scale, gamma=gamma)
        self._potential, self._progress = Potential(scale, gamma), 0.0

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        self._progress = info["progress"]
        return observation, info

    def step(self, action: Any) -> Step:
        observation, reward, terminated, truncated, info = self.env.step(action)
        bonus = self._potential.bonus(self._progress, info["progress"], terminated)
        self._progress = info["progress"]
        return observation, float(reward) + bonus, terminated, truncated, info


class ActionMasks(_Wrapper):
    """Adds `action_masks()` for MaskablePPO: the open challenges and their leaders.

    Put it outside `FlatAction`. Without that, it can only mask whole players and whole arms.
    """

    def __init__(self, env: Any) -> None:
        super().__init__(env)

    def action_masks(self) -> Bools:
        flat = isinstance(self.action_space, gym.spaces.Discrete)
        return action_mask(self._problem, self.get_wrapper_attr("useful_pairs")()[0], flat)


class FixedBudget(_Wrapper):
    """Episodes terminate after exactly `budget` samples, in place of the stopping rule.

    The last reward is 1 if the recommendation is stable, and every other is 0. There is no delta
    guarantee. In rounds, the last one seats only as many players as fit, by index. It changes the
    env that it wraps.
    """

    def __init__(self, env: Any, budget: int) -> None:
        super().__init__(env, budget=budget)
        self.get_wrapper_attr("fix_budget")(vector.check_budget(budget, env))

    def step(self, action: Any) -> Step:
        observation, _, terminated, truncated, info = self.env.step(action)
        return observation, float(info["correct"]), terminated, truncated, info
