"""Gives an SB3 model, from raw observations, the inputs that it had in training."""

import contextlib
import copy
import dataclasses
import functools
import inspect
import itertools
import math
import warnings
from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.vec_env import VecCheckNan, VecMonitor, VecNormalize

from matching_gym import Problem
from matching_gym.analysis.masks import action_mask, useful_pairs
from matching_gym.analysis.tracker import Tracker
from matching_gym.checks import MAX_OBSERVED
from matching_gym.core.state import Bools, Ints
from matching_gym.core.stopping import PROVEN_RULES
from matching_gym.envs.episodes import Observation
from matching_gym.envs.spaces import (
    action_space,
    observation_space,
    unflatten_actions,
    warn_of_integer_boxes,
)
from matching_gym.errors import AgentWarning
from matching_gym.wrappers import SeatBySeat, vector
from matching_gym.wrappers.legacy import VectorPairFeatures
from matching_gym.wrappers.shared import Filling, layers

Model = BaseAlgorithm | BasePolicy
_OWN_WRAPPERS = "give evaluate the wrappers of training as wrappers=[...]"
_FEATURES: dict[str | None, type[vector.Features]] = {
    "features": VectorPairFeatures,
    "task features": vector.TaskFeatures,
    "graph inputs": vector.GraphInputs,
}
_COMPARED_STEPS = 12


def layout(space: spaces.Space) -> object:
    if isinstance(space, spaces.Dict):
        return {key: part.shape for key, part in space.items()}
    return space.shape


def input_form(model: Model, problem: Problem) -> str | None:
    """`raw`, `flat` or a kind of features: the one whose shape the model has."""
    raw = observation_space(problem)
    known = {"raw": raw, "flat": spaces.flatten_space(raw)}
    known = {str(form): kind.space(problem) for form, kind in _FEATURES.items()} | known
    return next((n for n, s in known.items() if layout(s) == layout(model.observation_space)), None)


def fits(model: Model, problem: Problem) -> bool:
    """Whether the model's spaces are those of this problem, as it is or under our wrappers."""
    form = input_form(model, problem)
    if form == "flat":  # ranks and means are equally long, but their bounds tell them apart
        other = dataclasses.replace(problem, two_sided=not problem.two_sided)
        if model.observation_space == spaces.flatten_space(observation_space(other)):
            return False
    is_flat_pair = model.action_space == spaces.Discrete(problem.pairs) and not problem.rounds
    return form is not None and (is_flat_pair or model.action_space == action_space(problem))


def forgotten_settings(model: Model, problem: Problem) -> str | None:
    """Advice that names the fewest settings under which a model that does not fit would."""
    changes: list[tuple[str, Any, str]] = [
        ("rounds", not problem.rounds, "--rounds" if not problem.rounds else "no --rounds"),
        ("budget", None, "no --budget") if problem.budget else ("budget", 1, "--budget, any"),
        *(("stopping", name, f"--stopping {name}") for name in PROVEN_RULES),
        ("two_sided", not problem.two_sided, f"--side {'one' if problem.two_sided else 'two'}"),
        ("goal", "player-optimal", "--goal, or its other goal")
        if problem.goal == "stable"
        else ("goal", "stable", "no --goal"),
    ]
    for size in range(1, len(changes) + 1):
        for chosen in itertools.combinations(changes, size):
            with contextlib.suppress(ValueError):
                if fits(model, dataclasses.replace(problem, **{n: v for n, v, _ in chosen})):
                    wanted = (f"{name}={value!r} ({flag})" for name, value, flag in chosen)
                    return f"it fits with {' and '.join(wanted)}"
    return None


def _looks_raw(observation: Any, form: str | None, problem: Problem) -> bool | None:
    """Whether the env could have given this batch; None where the batch does not tell."""
    if observation is None or form is None:
        return None
    if form in _FEATURES:
        flags = observation.reshape(-1, len(_FEATURES[form].names))[:, :3]
        return bool(
            np.isin(flags, (0, 1)).all() and np.abs(observation).max() <= _FEATURES[form].limit
        )
    if form == "flat":
        space = observation_space(problem)
        ends = np.cumsum([spaces.flatdim(part) for part in space.values()])
        observation = dict(zip(space, np.split(observation, ends[:-1], axis=-1), strict=True))
    counts = observation["counts"]
    means = np.array([values for key, values in observation.items() if key.endswith("_means")])
    whole = np.array([counts, observation.get("arm_ranks", counts)])
    if (whole < 0).any() or (whole % 1).any() or means[:, counts == 0].any():
        return False
    return True if (counts == 0).any() else None


def normalizer_of(model: Model, form: str | None, problem: Problem) -> VecNormalize | None:
    """The VecNormalize that the model's observations go through, if any."""
    if (attached := getattr(model, "_vec_normalize_env", None)) is not None:
        warn_of_integer_boxes(attached)
        return attached if attached.norm_obs else None
    last, original = (getattr(model, name, None) for name in ("_last_obs", "_last_original_obs"))
    if original is None:
        return None
    raw = _looks_raw(last, form, problem)
    # Off-policy algorithms always keep the original, and the others only under VecNormalize.
    if isinstance(model, OffPolicyAlgorithm):
        raw = raw is not False
    elif last is None or not isinstance(model, OnPolicyAlgorithm):  # ARS keeps only its first
        raw = False
    advice = "load it with env=VecNormalize.load(...) and pass the model, or its module:object"
    if raw is False:
        raise ValueError(
            "the model was trained under VecNormalize, whose statistics are not in its file; "
            + advice
        )
    if raw is None:
        warnings.warn(
            "the model was trained under VecNormalize, and is taken to have had norm_obs=False; "
            f"otherwise {advice}",
            AgentWarning,
            stacklevel=2,
        )
    return None


def check_unwrapped_inputs(model: Model, form: str, problem: Problem, normalized: bool) -> None:
    """Refuse a model whose inputs went through a wrapper that only its user knows."""
    box: Any = spaces.flatten_space(model.observation_space)
    widest = np.abs([box.low, box.high]).max()
    last = None if normalized else getattr(model, "_last_obs", None)
    if widest == np.inf or _looks_raw(last, form, problem) is False:
        raise ValueError(
            "the model's observations were transformed in training, as by NormalizeObservation; "
            + _OWN_WRAPPERS
        )
    if not np.isclose(widest, _FEATURES[form].limit if form in _FEATURES else MAX_OBSERVED):
        warnings.warn(
            "the model's observations had other bounds than the env's; if a wrapper changed "
            f"them, {_OWN_WRAPPERS}",
            AgentWarning,
            stacklevel=2,
        )


class Normalized:
    """A model as a policy, on the observations that its `VecNormalize` was given, if it has one."""

    def __init__(self, model: Model, normalizer: VecNormalize | None) -> None:
        self._model, self._normalizer = model, normalizer
        policy: Any = getattr(model, "policy", model)
        self.stateless = not hasattr(policy, "lstm_actor")
        self.takes_masks = "action_masks" in inspect.signature(model.predict).parameters
        self.take_methods_of(policy)
        self.take_methods_of(model)

    def take_methods_of(self, owner: Any) -> None:
        """Those that a user may have added for `evaluate`."""
        if hasattr(owner, "recommend"):
            self.recommend = functools.wraps(owner.recommend)(  # it may name `state`
                lambda observation, **state: owner.recommend(self.inputs(observation), **state)
            )
        if hasattr(owner, "reset"):
            self.reset = owner.reset

    def inputs(self, observation: Any) -> Any:
        return self._normalizer.normalize_obs(observation) if self._normalizer else observation

    def predict(
        self,
        observation: Any,
        state: tuple[np.ndarray, ...] | None = None,
        episode_start: np.ndarray | None = None,
        deterministic: bool = True,
        action_masks: Bools | None = None,
    ) -> tuple[np.ndarray, tuple[np.ndarray, ...] | None]:
        options = {"state": state, "episode_start": episode_start, "deterministic": deterministic}
        return self._act(observation, action_masks, options)

    def _act(self, observation: Any, masks: Bools | None, options: dict[str, Any]) -> Any:
        given: dict[str, Any] = {"action_masks": masks} if self.takes_masks else {}
        return self._model.predict(self.inputs(observation), **options, **given)


class Adapter(Normalized):
    """A policy for raw observations. `form` is the model's own, as `input_form` names it."""

    def __init__(
        self, model: Model, problem: Problem, form: str | None, normalizer: VecNormalize | None
    ) -> None:
        super().__init__(model, normalizer)
        self._problem, self._tracker = problem, Tracker(problem)
        self._flat = isinstance(model.action_space, spaces.Discrete)
        self._keys, self._form = list(observation_space(problem)), form
        self._describe = _FEATURES[form].describer(problem) if form in _FEATURES else None

    def inputs(self, observation: Any) -> Any:
        if self._describe:
            observation = self._describe(observation)
        elif self._form == "flat":
            observation = np.concatenate([observation[key] for key in self._keys], axis=-1)
        return super().inputs(observation)

    def masks(self, observation: Observation) -> Bools:
        states, batch = self._tracker.follow(observation)
        return action_mask(self._problem, useful_pairs(states, math.prod(batch)), self._flat)

    def _act(self, observation: Any, masks: Bools | None, options: dict[str, Any]) -> Any:
        """The bare env has no mask, so this works it out."""
        if self._flat and self._problem.rounds:
            return self._seat_by_seat(observation, options["deterministic"]), None
        masks = self.masks(observation) if self.takes_masks else None
        return super()._act(observation, masks, options)

    def _seat_by_seat(self, observation: Observation, deterministic: bool) -> Ints:
        rows = {key: np.atleast_2d(values) for key, values in observation.items()}
        size, actions = len(rows["counts"]), None
        filling = Filling(self._problem, size)
        while actions is None:
            inputs = self.inputs(filling.shown(rows))
            pairs = self._model.predict(inputs, deterministic=deterministic)[0]
            actions = filling.seat(unflatten_actions(pairs, (size,), self._problem))
        return actions.reshape(*observation["counts"].shape[:-1], -1)


def _flattened(observation: Observation | np.ndarray) -> np.ndarray:
    if not isinstance(observation, dict):
        return np.ravel(observation)
    return np.concatenate([np.ravel(observation[key]) for key in sorted(observation)])


def _copy_of_env(model: Model) -> Any:
    """Of the Gymnasium env inside the model's VecEnv, if nothing between them can matter."""
    *outer, base = layers(model.env, "venv")
    for layer in outer:
        if type(layer) not in (VecNormalize, VecMonitor, VecCheckNan):
            raise TypeError(f"it has a {type(layer).__name__}")
    if not vars(base).keys() & {"env", "envs"}:
        raise TypeError(f"it is a {type(base).__name__}")
    env = base.envs[0] if hasattr(base, "envs") else base.env
    logs = (vars(layer).get("results_writer") for layer in layers(env))
    return copy.deepcopy(env, {id(log): None for log in logs if log})  # without a Monitor's file


def check_attached_env(model: Model, form: str) -> None:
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
            f"observations, actions or masks, {_OWN_WRAPPERS}",
            AgentWarning,
            stacklevel=2,
        )
        return
    is_flat = isinstance(model.action_space, spaces.Discrete)
    if is_flat and problem.rounds:
        bare, is_flat = SeatBySeat(bare), False
    adapter = Adapter(model, problem, form, None)
    has_masks = adapter.takes_masks and not problem.rounds
    masking = [n for n in layers(wrapped) if has_masks and hasattr(n, "action_masks")]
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
                    + _OWN_WRAPPERS
                )
        if np.any(terminated | truncated):
            return
