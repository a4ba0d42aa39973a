"""Plays a policy's episodes through the user's own wrappers."""

import functools
import inspect
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import gymnasium as gym
import numpy as np

from ..loading import is_sb3, load_policy
from .env_runs import Predictor, env_kind
from .outcome import Evaluation, blank_evaluation
from .stuck import StuckWatch


def _warn_of_fresh_statistics(env: Any) -> None:
    if env.has_wrapper_attr("obs_rms") and env.get_wrapper_attr("obs_rms").count < 1:
        warnings.warn(
            "this NormalizeObservation starts from no statistics, so the policy will not see the "
            "inputs that it knew; set its obs_rms to that of training, and "
            "update_running_mean = False",
            stacklevel=2,
        )


def run_wrapped(
    agent: Any,
    env_arguments: dict[str, Any],
    wrappers: Sequence[Callable[[Any], Any]],
    seed: int,
    episodes: range,
    deterministic: bool,
    report: Callable[[int], object],
) -> Evaluation:
    kind, arguments = env_kind(env_arguments)
    inner: Any = gym.make(f"{kind}-v0", disable_env_checker=True, **arguments)
    env = functools.reduce(lambda env, wrapper: wrapper(env), wrappers, inner)
    _warn_of_fresh_statistics(env)
    policy = load_policy(agent, env)
    masked = "action_masks" in inspect.signature(policy.predict).parameters
    masked = masked and env.has_wrapper_attr("action_masks")
    prepare: Callable[[Any], Any] = lambda observation: observation  # noqa: E731
    if is_sb3(policy):
        from ..learned.saved_models import check_wrapped_model

        prepare = check_wrapped_model(policy, env) or prepare
    problem, states = inner.unwrapped.problem, inner.unwrapped.episodes.states
    ask, result = Predictor(policy, deterministic), blank_evaluation(problem, len(episodes))
    watch = StuckWatch(problem, states, env_arguments["max_episode_steps"])
    for row, number in enumerate(episodes):
        observation, info = env.reset(seed=seed, options={"episode": number})
        starts, terminated, truncated = np.ones(1, np.bool_), False, False
        while not (terminated or truncated):
            masks = {"action_masks": env.get_wrapper_attr("action_masks")()} if masked else {}
            action = ask.predict(prepare(observation), starts, **masks)
            observation, _, terminated, truncated, info = env.step(action)
            starts = np.zeros(1, np.bool_)
            result.stopping_times[row] = inner._elapsed_steps  # a wrapper may split a step up
            watch.after_step(result.stopping_times[row : row + 1])
            report(int(terminated or truncated))
        counts = states["counts"].reshape(problem.shape).astype(np.int64)
        result.samples[row], result.matchings[row] = counts.sum(), info["matching"]
        result.correct[row], result.truncated[row] = info["correct"], not terminated
        result.instability[row] = inner.unwrapped.instability()[0]
        result.counts[:] += counts
    return result
