"""Runs a user's SB3 model on raw observations, working out its wrappers from its spaces."""

import functools
import inspect
import json
import math
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import sb3_contrib
import stable_baselines3 as sb3
from gymnasium import spaces
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from sb3_contrib.common.recurrent.policies import RecurrentActorCriticPolicy
from sb3_contrib.qrdqn.policies import QRDQNPolicy
from stable_baselines3.common.save_util import json_to_data
from stable_baselines3.dqn.policies import DQNPolicy

from matching_gym import Problem
from matching_gym.analysis.features import pair_features
from matching_gym.analysis.masks import action_mask, useful_pairs
from matching_gym.analysis.task_features import TaskTracker
from matching_gym.analysis.tracker import Tracker
from matching_gym.envs.spaces import observation_space
from matching_gym.problem import problem_of

from ..rules.network import Network
from ..weights import warn_of_another_task
from .agent import Learned
from .model_inputs import (
    check_unwrapped_inputs,
    fits,
    forgotten_settings,
    input_form,
    layout,
    normalizer_of,
)
from .pair_policy import PairPolicy
from .policy import EquivariantPolicy
from .weights import arrays_of, check_finite

# By the policy's base class. Any other policy is PPO's or A2C's.
_ALGORITHMS: dict[type, Any] = {
    MaskableActorCriticPolicy: sb3_contrib.MaskablePPO,
    RecurrentActorCriticPolicy: sb3_contrib.RecurrentPPO,
    QRDQNPolicy: sb3_contrib.QRDQN,
    DQNPolicy: sb3.DQN,
}


def load_model(path: Path) -> Any:
    """An SB3 model, or a maker of `Learned`."""
    if path.suffix == ".safetensors":
        return functools.partial(Learned, weights=path)
    try:
        with zipfile.ZipFile(path) as archive:
            data = json.loads(archive.read("data"))
        policy = json_to_data(json.dumps({"policy": data["policy_class"]}))["policy"]
    except (OSError, zipfile.BadZipFile, KeyError, ValueError):
        raise ValueError(f"{path} is not a saved Stable-Baselines3 model") from None
    fallback = sb3.PPO if "clip_range" in data else sb3.A2C
    algorithm = next(
        (kind for base, kind in _ALGORITHMS.items() if issubclass(policy, base)), fallback
    )
    return algorithm.load(path, device="cpu")


class _Adapter:
    def __init__(self, model: Any, problem: Problem, form: str | None, normalizer: Any) -> None:
        self._model, self._problem, self._tracker = model, problem, Tracker(problem)
        self.stateless = not hasattr(getattr(model, "policy", model), "lstm_actor")
        self._masked = "action_masks" in inspect.signature(model.predict).parameters
        self._flat = model.action_space == spaces.Discrete(problem.pairs)
        self._keys, self._form = list(observation_space(problem)), form
        self._normalizer, self._task_features = normalizer, TaskTracker(problem)
        if not fits(model, problem):
            side, step = ("one", "two")[problem.two_sided], ("pair", "round")[problem.rounds]
            advice = forgotten_settings(model, problem) or (
                "use the size and settings that it was trained on, or give evaluate its wrappers"
            )
            raise ValueError(
                f"the model's observations {layout(model.observation_space)} and actions "
                f"{model.action_space} do not fit a {side}-sided {problem.players}x{problem.arms} "
                f"market under {problem.stopping!r}, with one {step} a step; {advice}"
            )

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> Any:
        options = {"state": state, "episode_start": episode_start, "deterministic": deterministic}
        if self._masked:
            states, batch = self._tracker.follow(observation)
            useful = useful_pairs(states, math.prod(batch))
            options["action_masks"] = action_mask(self._problem, useful, self._flat)
        if self._form == "features":
            observation = pair_features(self._tracker, observation)
        elif self._form == "task features":
            observation = self._task_features(observation)
        elif self._form == "flat":
            observation = np.concatenate([observation[key] for key in self._keys], axis=-1)
        if self._normalizer is not None:
            observation = self._normalizer.normalize_obs(observation)
        return self._model.predict(observation, **options)


def _check_origin(model: Any, problem: Problem) -> None:
    check_finite(getattr(model, "policy", model), "the model")
    warn_of_another_task(getattr(model, "record", {}), problem)


def adapt_model(model: Any, problem: Problem) -> Any:
    _check_origin(model, problem)
    policy, trained_on = getattr(model, "policy", model), problem
    if isinstance(policy, EquivariantPolicy):
        trained_on = Problem(*policy.shape)
    elif isinstance(policy, PairPolicy):
        trained_on = Problem(1, spaces.flatdim(policy.action_space))
    form = input_form(model, trained_on)
    normalizer = normalizer_of(model, form, trained_on)
    if form is not None:
        check_unwrapped_inputs(model, form, trained_on, normalizer is not None)
    if isinstance(policy, EquivariantPolicy) and normalizer is None:
        return Learned(problem, policy.actor)
    if isinstance(policy, PairPolicy) and normalizer is None:
        return Network(problem, arrays_of(policy.actor))
    return _Adapter(model, problem, input_form(model, problem), normalizer)


def check_wrapped_model(model: Any, env: Any) -> Callable[[Any], Any] | None:
    """Refuse a model that does not fit a wrapped env. Returns its normalising function, if any."""
    problem = problem_of(env)
    _check_origin(model, problem)
    known, given = (layout(owner.observation_space) for owner in (model, env))
    if known != given or model.action_space != env.action_space:
        advice = "give the wrappers of training"
        if not fits(model, problem):
            advice = forgotten_settings(model, problem) or f"{advice}, and its settings"
        raise ValueError(
            f"the model has observations {known} and actions {model.action_space}, but the "
            f"wrapped env has {given} and {env.action_space}; {advice}"
        )
    normalizer = normalizer_of(model, input_form(model, problem), problem)
    return normalizer and normalizer.normalize_obs
