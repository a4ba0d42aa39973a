"""Gives an SB3 model the inputs of our wrappers, from raw observations."""

import copy
import inspect
import math
import warnings
from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env import VecCheckNan, VecMonitor, VecNormalize

from matching_gym import Problem
from matching_gym.analysis.features import pair_features
from matching_gym.analysis.masks import action_mask, useful_pairs
from matching_gym.analysis.task_features import TaskTracker
from matching_gym.analysis.tracker import Tracker
from matching_gym.envs.spaces import observation_space, unflatten_actions
from matching_gym.wrappers import SeatBySeat
from matching_gym.wrappers.filling import Filling

from .model_inputs import OWN_WRAPPERS

_COMPARED_STEPS = 12


class Adapter:
    """A policy for raw observations. `form` is the model's own, as `input_form` names it."""

    def __init__(self, model: Any, problem: Problem, form: str | None, normalizer: Any) -> None:
        self._model, self._problem, self._tracker = model, problem, Tracker(problem)
        self.stateless = not hasattr(getattr(model, "policy", model), "lstm_actor")
        self.takes_masks = "action_masks" in inspect.signature(model.predict).parameters
        self._flat = isinstance(model.action_space, spaces.Discrete)
        self._keys, self._form = list(observation_space(problem)), form
        self._normalizer, self._task_features = normalizer, TaskTracker(problem)

    def inputs(self, observation: Any) -> Any:
        if self._form == "features":
            observation = pair_features(self._tracker, observation)
        elif self._form == "task features":
            observation = self._task_features(observation)
        elif self._form == "flat":
            observation = np.concatenate([observation[key] for key in self._keys], axis=-1)
        return self._normalizer.normalize_obs(observation) if self._normalizer else observation

    def masks(self, observation: Any) -> Any:
        states, batch = self._tracker.follow(observation)
        return action_mask(self._problem, useful_pairs(states, math.prod(batch)), self._flat)

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> Any:
        if self._flat and self._problem.rounds:
            return self._seat_by_seat(observation, deterministic), None
        options = {"state": state, "episode_start": episode_start, "deterministic": deterministic}
        if self.takes_masks:
            options["action_masks"] = self.masks(observation)
        return self._model.predict(self.inputs(observation), **options)

    def _seat_by_seat(self, observation: Any, deterministic: bool) -> Any:
        rows = {key: np.atleast_2d(values) for key, values in observation.items()}
        size, actions = len(rows["counts"]), None
        filling = Filling(self._problem, size)
        while actions is None:
            inputs = self.inputs(filling.shown(rows))
            pairs = self._model.predict(inputs, deterministic=deterministic)[0]
            actions = filling.seat(unflatten_actions(pairs, (size,), self._problem))
        return actions.reshape(*observation["counts"].shape[:-1], -1)


def _flattened(observation: Any) -> Any:
    if not isinstance(observation, dict):
        return np.ravel(observation)
    return np.concatenate([np.ravel(observation[key]) for key in sorted(observation)])


def _layers(env: Any, inner: str) -> list[Any]:
    return [env, *(_layers(vars(env)[inner], inner) if inner in vars(env) else ())]


def _copy_of_env(model: Any) -> Any:
    """Of the Gymnasium env inside the model's VecEnv, if nothing between them can matter."""
    *outer, base = _layers(model.env, "venv")
    for layer in outer:
        if type(layer) not in (VecNormalize, VecMonitor, VecCheckNan):
            raise TypeError(f"it has a {type(layer).__name__}")
    if not vars(base).keys() & {"env", "envs"}:
        raise TypeError(f"it is a {type(base).__name__}")
    env = base.envs[0] if hasattr(base, "envs") else base.env
    logs = (vars(layer).get("results_writer") for layer in _layers(env, "env"))
    return copy.deepcopy(env, {id(log): None for log in logs if log})  # without a Monitor's file


def check_attached_env(model: Any, form: str) -> None:
    """Refuse a model whose env changes its inputs, actions or masks, although not their spaces.

    A copy of that env is played beside its bare self.
    """
    if getattr(model, "env", None) is None:
        return
    try:
        wrapped = _copy_of_env(model)
        bare = copy.deepcopy(wrapped.unwrapped)
        problem = bare.problem
    except Exception as error:
        warnings.warn(
            f"the model's env cannot be checked ({error}); if a wrapper of your own changed its "
            f"observations, actions or masks, {OWN_WRAPPERS}",
            stacklevel=2,
        )
        return
    is_flat = isinstance(model.action_space, spaces.Discrete)
    if is_flat and problem.rounds:
        bare, is_flat = SeatBySeat(bare), False
    adapter = Adapter(model, problem, form, None)
    has_masks = adapter.takes_masks and not problem.rounds
    masking = [n for n in _layers(wrapped, "env") if has_masks and hasattr(n, "action_masks")]
    for env in wrapped, bare:
        env.reset(seed=0)
    wrapped.action_space.seed(0)
    for _ in range(_COMPARED_STEPS):
        action = wrapped.action_space.sample()
        seen, _, terminated, truncated, _ = wrapped.step(action)
        pair = unflatten_actions(action, np.shape(action), problem) if is_flat else action
        raw = bare.step(pair)[0]
        pairs = [(layer.action_masks(), adapter.masks(raw)) for layer in masking[:1]]
        for own, expected in (seen, adapter.inputs(raw)), *pairs:
            if not np.allclose(_flattened(own), _flattened(expected), atol=1e-6):
                raise ValueError(
                    "a wrapper of the model's env changes its observations, actions or masks; "
                    + OWN_WRAPPERS
                )
        if np.any(terminated | truncated):
            return
