"""Runs a user's SB3 model on raw observations, working out its wrappers from its spaces."""

import dataclasses
import inspect
import json
import zipfile
from pathlib import Path
from typing import Any, TypeVar

import gymnasium as gym
import sb3_contrib
import stable_baselines3
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.save_util import json_to_data

from matching_gym import Problem
from matching_gym.errors import FormatError
from matching_gym.problem import problem_of

from ..policies.agent import Policy
from ..policies.weights import warn_of_another_task
from . import adapter
from .adapter import Adapter, Model, fits, forgotten_settings, input_form, layout, normalizer_of
from .base_policy import GivesLogits, check_finite

_Adapted = TypeVar("_Adapted", bound=adapter.Normalized)


def _algorithm(policy: type, saved: dict[str, Any]) -> type[BaseAlgorithm]:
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


def load_model(path: Path) -> BaseAlgorithm:
    try:
        with zipfile.ZipFile(path) as archive:
            data = json.loads(archive.read("data"))
        policy = json_to_data(json.dumps({"policy": data["policy_class"]}))["policy"]
    except (FileNotFoundError, zipfile.BadZipFile, KeyError, ValueError):
        raise FormatError(f"{path} is not a saved Stable-Baselines3 model") from None
    return _algorithm(policy, data).load(path, device="cpu")


def _check_origin(model: Any, problem: Problem) -> None:
    check_finite(getattr(model, "policy", model), "the model")
    warn_of_another_task(getattr(model, "record", {}), problem)


def as_saved(model: BaseAlgorithm, problem: Problem) -> Policy:
    """For a model from a file, which its user may have trained further since `train` wrote it."""
    checkpoints = getattr(model, "record", {}).get("curve", ())
    is_unchanged = checkpoints and checkpoints[-1][0] == model.num_timesteps
    return (as_trained if is_unchanged else adapt_model)(model, problem)


def as_trained(model: BaseAlgorithm, problem: Problem) -> Policy:
    """A model of `train` plays as its file of weights does, where it has one."""
    if not (isinstance(model.policy, GivesLogits) and model.policy.is_usual):
        return adapt_model(model, problem)
    _check_origin(model, problem)
    return model.policy.as_agent(problem)


def _for_size_of(model: Any, problem: Problem, normalizer: object) -> Model:
    """Our policies serve any size, as long as nothing of the user's stands around them."""
    policy = getattr(model, "policy", model)
    is_stock = model.predict.__module__.startswith(("stable_baselines3.", "sb3_contrib."))
    is_free = isinstance(policy, GivesLogits) and policy.serves_any_size and not normalizer
    return policy.resized(problem) if is_free and is_stock else model


def _with_methods_of(model: Model, adapted: _Adapted) -> _Adapted:
    if isinstance(model, BaseAlgorithm):  # it may have been left behind for its policy
        adapted.take_methods_of(model)
    return adapted


def adapt_model(model: Model, problem: Problem) -> Adapter:
    """What stepping the model through the wrappers of its training gives, or a refusal."""
    _check_origin(model, problem)
    policy = getattr(model, "policy", model)
    ours = policy if isinstance(policy, GivesLogits) else None
    trained_on = ours.trained_on() if ours else problem
    form = input_form(model, trained_on)
    normalizer = normalizer_of(model, form, trained_on)
    if form is not None:
        adapter.check_unwrapped_inputs(model, form, trained_on, normalizer is not None)
        adapter.check_attached_env(model, form)
    steps = dataclasses.replace(problem, rounds=False) if ours and ours.fills_rounds else problem
    sized = model if _fits(model, steps) else _for_size_of(model, problem, normalizer)
    if not _fits(sized, steps):
        side, step = ("one", "two")[steps.two_sided], ("pair", "round")[steps.rounds]
        advice = forgotten_settings(model, steps) or (
            "use the size and settings that it was trained on, or give evaluate its wrappers"
        )
        raise ValueError(
            f"the model's observations {layout(model.observation_space)} and actions "
            f"{model.action_space} do not fit a {side}-sided {steps.players}x{steps.arms} "
            f"market under {steps.stopping!r}, with one {step} a step; {advice}"
        )
    return _with_methods_of(model, Adapter(sized, problem, form, normalizer))


def _fits(model: Model, problem: Problem) -> bool:
    shape = getattr(getattr(model, "policy", model), "shape", problem.shape)
    return fits(model, problem) and shape == problem.shape


def as_wrapped(model: Any, env: Any) -> Policy:
    """For the observations of an env in wrappers, single or vector, or a refusal."""
    problem = problem_of(env)
    _check_origin(model, problem)
    prefix = "single_" * isinstance(env, gym.vector.VectorEnv)
    given = layout(getattr(env, f"{prefix}observation_space"))
    actions, known = getattr(env, f"{prefix}action_space"), layout(model.observation_space)
    normalizer = normalizer_of(model, input_form(model, problem), problem)
    sized = model if known == given else _for_size_of(model, problem, normalizer)
    if layout(sized.observation_space) != given or sized.action_space != actions:
        advice = "give the wrappers of training"
        if not fits(model, problem):
            advice = forgotten_settings(model, problem) or f"{advice}, and its settings"
        raise ValueError(
            f"the model has observations {known} and actions {model.action_space}, but the "
            f"wrapped env has {given} and {actions}; {advice}"
        )
    return _with_methods_of(model, adapter.Normalized(sized, normalizer))
