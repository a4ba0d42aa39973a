"""Runs a user's SB3 model on raw observations, working out its wrappers from its spaces."""

import functools
import inspect
import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import sb3_contrib
import stable_baselines3 as sb3
from gymnasium import spaces
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm

from matching_gym import Problem
from matching_gym.envs.spaces import action_space, feature_space, observation_space
from matching_gym.tracker import Tracker, action_mask, useful_pairs

from .agent import Learned
from .policy import EquivariantPolicy

# By a word in the policy's module. Any other policy is PPO's or A2C's.
_ALGORITHMS: dict[str, Any] = {
    "maskable": sb3_contrib.MaskablePPO,
    "recurrent": sb3_contrib.RecurrentPPO,
    "qrdqn": sb3_contrib.QRDQN,
    "dqn": sb3.DQN,
}


def load_model(path: Path) -> Any:
    """An SB3 model, or a maker of `Learned`, from a file or from a folder that `train` wrote."""
    if path.is_dir():
        weights = path / "model.safetensors"
        path = weights if weights.exists() else path / "model.zip"
    if path.suffix == ".safetensors":
        return functools.partial(Learned, weights=path)
    try:
        with zipfile.ZipFile(path) as archive:
            data = json.loads(archive.read("data"))
        module = data["policy_class"]["__module__"]
    except (OSError, zipfile.BadZipFile, KeyError, ValueError):
        raise ValueError(f"{path} is not a saved Stable-Baselines3 model") from None
    fallback = sb3.PPO if "clip_range" in data else sb3.A2C
    algorithm = next((kind for word, kind in _ALGORITHMS.items() if word in module), fallback)
    return algorithm.load(path, device="cpu")


def _layout(space: spaces.Space) -> Any:
    if isinstance(space, spaces.Dict):
        return {key: part.shape for key, part in space.items()}
    return space.shape


def _observation_normalizer(model: Any) -> Any:
    """The VecNormalize that the model's observations go through, if any."""
    env = getattr(model, "_vec_normalize_env", None)
    # On-policy algorithms set this attribute only under VecNormalize; the others always do.
    if (
        env is None
        and isinstance(model, OnPolicyAlgorithm)
        and model._last_original_obs is not None
    ):
        raise ValueError(
            "the model was trained under VecNormalize, whose statistics are not in its file; "
            "load it with env=VecNormalize.load(...) and pass the model, or its module:object"
        )
    return env if env is not None and env.norm_obs else None


class _Adapter:
    def __init__(self, model: Any, problem: Problem, normalizer: Any) -> None:
        self._model, self._problem, self._tracker = model, problem, Tracker(problem)
        self.stateless = not hasattr(getattr(model, "policy", model), "lstm_actor")
        self._masked = "action_masks" in inspect.signature(model.predict).parameters
        self._flat = model.action_space == spaces.Discrete(problem.pairs)
        raw = observation_space(problem)
        self._keys = list(raw)
        known = {"raw": raw, "features": feature_space(problem), "flat": spaces.flatten_space(raw)}
        layout = _layout(model.observation_space)
        self._form = next((name for name, s in known.items() if _layout(s) == layout), None)
        pair_action = model.action_space == action_space(problem)
        self._normalizer = normalizer
        if self._form is None or not (self._flat or pair_action):
            side = "two" if problem.two_sided else "one"
            raise ValueError(
                f"the model's observations {layout} and actions {model.action_space} do not fit a "
                f"{side}-sided {problem.players}x{problem.arms} market; use the size and side that "
                "it was trained on, or wrap it in a policy of your own"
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
            useful = useful_pairs(self._problem, self._tracker.follow(observation)[0])
            options["action_masks"] = action_mask(self._problem, useful, self._flat)
        if self._form == "features":
            observation = self._tracker.features(observation)
        elif self._form == "flat":
            observation = np.concatenate([observation[key] for key in self._keys], axis=-1)
        if self._normalizer is not None:
            observation = self._normalizer.normalize_obs(observation)
        return self._model.predict(observation, **options)


def adapt_model(model: Any, problem: Problem) -> Any:
    policy, normalizer = getattr(model, "policy", model), _observation_normalizer(model)
    if isinstance(policy, EquivariantPolicy) and normalizer is None:
        return Learned(problem, policy.actor)
    return _Adapter(model, problem, normalizer)
