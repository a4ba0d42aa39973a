"""Works out from an SB3 model what its inputs were in training."""

import contextlib
import dataclasses
import itertools
import warnings
from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm

from matching_gym import Problem
from matching_gym.checks import MAX_OBSERVED
from matching_gym.core.stopping import PROVEN_RULES
from matching_gym.envs.normalizers import warn_of_integer_boxes
from matching_gym.envs.spaces import action_space, feature_space, observation_space
from matching_gym.wrappers import FEATURE_NAMES, TASK_FEATURE_NAMES

OWN_WRAPPERS = "give evaluate the wrappers of training as wrappers=[...]"
_FEATURES = {"features": FEATURE_NAMES, "task features": TASK_FEATURE_NAMES}


def layout(space: spaces.Space) -> Any:
    if isinstance(space, spaces.Dict):
        return {key: part.shape for key, part in space.items()}
    return space.shape


def input_form(model: Any, problem: Problem) -> str | None:
    """`raw`, `flat` or a kind of features: the one whose shape the model has."""
    raw = observation_space(problem)
    known = {"raw": raw, "flat": spaces.flatten_space(raw)}
    known = {form: feature_space(problem, names) for form, names in _FEATURES.items()} | known
    return next((n for n, s in known.items() if layout(s) == layout(model.observation_space)), None)


def fits(model: Any, problem: Problem) -> bool:
    """Whether the model's spaces are those of this problem, as it is or under our wrappers."""
    form = input_form(model, problem)
    if form == "flat":  # ranks and means are equally long, but their bounds tell them apart
        other = dataclasses.replace(problem, two_sided=not problem.two_sided)
        if model.observation_space == spaces.flatten_space(observation_space(other)):
            return False
    is_flat_pair = model.action_space == spaces.Discrete(problem.pairs) and not problem.rounds
    return form is not None and (is_flat_pair or model.action_space == action_space(problem))


def forgotten_settings(model: Any, problem: Problem) -> str | None:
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
        flags = observation.reshape(-1, len(_FEATURES[form]))[:, :3]
        return bool(np.isin(flags, (0, 1)).all() and np.abs(observation).max() <= 1)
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


def normalizer_of(model: Any, form: str | None, problem: Problem) -> Any:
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
            stacklevel=2,
        )
    return None


def check_unwrapped_inputs(model: Any, form: str, problem: Problem, normalized: bool) -> None:
    """Refuse a model whose inputs went through a wrapper that only its user knows."""
    box: Any = spaces.flatten_space(model.observation_space)
    widest = np.abs([box.low, box.high]).max()
    last = None if normalized else getattr(model, "_last_obs", None)
    if widest == np.inf or _looks_raw(last, form, problem) is False:
        raise ValueError(
            "the model's observations were transformed in training, as by NormalizeObservation; "
            + OWN_WRAPPERS
        )
    if not np.isclose(widest, 1 if form in _FEATURES else MAX_OBSERVED):
        warnings.warn(
            "the model's observations had other bounds than the env's; if a wrapper changed "
            f"them, {OWN_WRAPPERS}",
            stacklevel=2,
        )
