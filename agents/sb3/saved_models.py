"""Runs a user's SB3 model on raw observations, working out its wrappers from its spaces."""

import dataclasses
import functools
import inspect
import json
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import sb3_contrib
import stable_baselines3
from gymnasium import spaces
from stable_baselines3.common.save_util import json_to_data

from matching_gym import Problem
from matching_gym.problem import problem_of

from ..legacy.equivariant import EquivariantPolicy, Learned, arrays_of, check_finite
from ..policies.network import Network
from ..policies.weights import warn_of_another_task
from .adapter import (
    Adapter,
    check_attached_env,
    check_unwrapped_inputs,
    fits,
    forgotten_settings,
    input_form,
    layout,
    normalizer_of,
)
from .base_policy import GivesLogits
from .pair_policy import PairPolicy


def _algorithm(policy: type, saved: dict[str, Any]) -> Any:
    """A file does not name it. It has the nearest base of the policy, and the saved settings."""
    libraries = vars(stable_baselines3) | vars(sb3_contrib)
    candidates = [
        (policy.__mro__.index(base), len(inspect.signature(kind).parameters - saved.keys()), name)
        for name, kind in libraries.items()
        for base in getattr(kind, "policy_aliases", {}).values()
        if issubclass(policy, base)
    ]
    if not candidates:
        raise ValueError(
            f"no algorithm of Stable-Baselines3 has the policy {policy.__name__}; load the model "
            "yourself, and give it as an object or as module:object"
        )
    return libraries[min(candidates)[-1]]


def load_model(path: Path) -> Any:
    """An SB3 model, or a maker of `Learned`."""
    if path.suffix == ".safetensors":
        return functools.partial(Learned, weights=path)
    try:
        with zipfile.ZipFile(path) as archive:
            data = json.loads(archive.read("data"))
        policy = json_to_data(json.dumps({"policy": data["policy_class"]}))["policy"]
    except (FileNotFoundError, zipfile.BadZipFile, KeyError, ValueError):
        raise ValueError(f"{path} is not a saved Stable-Baselines3 model") from None
    return _algorithm(policy, data).load(path, device="cpu")


def _check_origin(model: Any, problem: Problem) -> None:
    check_finite(getattr(model, "policy", model), "the model")
    warn_of_another_task(getattr(model, "record", {}), problem)


def is_as_train_left_it(model: Any) -> bool:
    checkpoints = getattr(model, "record", {}).get("curve", ())
    return bool(checkpoints) and checkpoints[-1][0] == model.num_timesteps


def as_trained(model: Any, problem: Problem) -> Any:
    """A model of `train` plays as its file of weights does, where it has one."""
    policy = model.policy
    if not (isinstance(policy, GivesLogits) and policy.is_usual):
        return adapt_model(model, problem)
    _check_origin(model, problem)
    if isinstance(policy, EquivariantPolicy):
        return Learned(problem, policy.actor)
    return Network(problem, arrays_of(policy.actor))


def adapt_model(model: Any, problem: Problem) -> Adapter:
    """What stepping the model through the wrappers of its training gives, or a refusal."""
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
        check_attached_env(model, form)
    # A `PairPolicy` fills a round seat by seat, so it has the spaces of single samples.
    rounds = problem.rounds and not isinstance(policy, PairPolicy)
    steps = dataclasses.replace(problem, rounds=rounds)
    is_stock = model.predict.__module__.startswith(("stable_baselines3.", "sb3_contrib."))
    if isinstance(policy, GivesLogits) and policy.serves_any_size and is_stock and not normalizer:
        model = model if _fits(model, steps) else policy.resized(problem)
    _check_fit(model, steps)
    return Adapter(model, problem, form, normalizer)


def _fits(model: Any, problem: Problem) -> bool:
    shape = getattr(getattr(model, "policy", model), "shape", problem.shape)
    return fits(model, problem) and shape == problem.shape


def _check_fit(model: Any, problem: Problem) -> None:
    if not _fits(model, problem):
        side, step = ("one", "two")[problem.two_sided], ("pair", "round")[problem.rounds]
        advice = forgotten_settings(model, problem) or (
            "use the size and settings that it was trained on, or give evaluate its wrappers"
        )
        raise ValueError(
            f"the model's observations {layout(model.observation_space)} and actions "
            f"{model.action_space} do not fit a {side}-sided {problem.players}x{problem.arms} "
            f"market under {problem.stopping!r}, with one {step} a step; {advice}"
        )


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
