"""Plays the episodes of a policy that is written in Python, through the environment."""

import functools
import inspect
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode

import matching_gym
from matching_gym import MatchingMarketEnv, MatchingMarketVectorEnv, Problem
from matching_gym.analysis.challenges import read_states
from matching_gym.core.randomness import COINS, episode_keys
from matching_gym.core.state import Bools, Floats, Ints
from matching_gym.envs.episodes import Observation
from matching_gym.envs.spaces import check_actions, check_proposals, unflatten_actions
from matching_gym.errors import AgentWarning
from matching_gym.problem.building import States

from ..loading import fresh_copy, is_sb3, load_policy
from ..policies.agent import Agent, AgentLike, Policy
from .outcome import Evaluation, blank_evaluation
from .parallel_runs import Report

Wrappers = Sequence[Callable[[gym.Env], gym.Env]]

_OFFERED = "state", "episode_start", "deterministic"  # the keywords of SB3's predict
_SHORTEST_WINDOW = 500
_FEWEST_WINDOWS = 10  # within the step limit, for a warning to be worth giving
# Keeps a batch's states and network activations small enough for the processor's cache.
_BATCH_PAIRS = 16_384


class Job(NamedTuple):
    problem: Problem
    env_arguments: dict[str, Any]
    seed: int
    episodes: range
    deterministic: bool
    report: Report


class _StuckWatch:
    """Warns early of a policy that will run to the step limit. It looks once in each window.

    A comparison gains little except from samples of its less sampled pair. An episode is stuck
    if, for the later half of its steps, no open challenge has had one.
    """

    def __init__(self, problem: Problem, states: States, step_limit: int) -> None:
        self._states, self._limit = states, step_limit
        self._window, self._calls = max(_SHORTEST_WINDOW, 2 * problem.pairs), 0
        self._before = np.zeros_like(states["counts"])
        self._idle = np.zeros(len(states), np.int64)  # the steps since an episode last got on
        self._done = problem.budget is not None or step_limit < _FEWEST_WINDOWS * self._window

    def _has_got_on(self, counts: Floats) -> Bools:
        seen, is_sampled = read_states(self._states, (len(counts),)), counts > self._before
        is_open, rows = seen.clearances < 1, np.arange(len(counts))[:, None]
        served = np.zeros_like(is_open)
        for leaders in seen.player_leaders, seen.arm_leaders:
            is_rarer = counts[rows, leaders] < counts
            served |= (leaders >= 0) & np.where(is_rarer, is_sampled[rows, leaders], is_sampled)
        return np.logical_or((served & is_open).any(axis=1), ~is_open.any(axis=1))

    def after_step(self, steps: Ints) -> None:
        """`steps` are those of each running episode so far."""
        self._calls += 1
        if self._done or self._calls % self._window:
            return
        counts = self._states["counts"].copy()
        is_new = steps < self._window
        self._idle = np.where(is_new | self._has_got_on(counts), 0, self._idle + self._window)
        self._before = counts
        if (2 * self._idle > steps).any():
            self._done = True
            warnings.warn(
                "the policy looks stuck: it keeps sampling the same pairs and leaves out others "
                f"that the stop needs, so episodes may run to the limit of {self._limit:,} steps. "
                "Let it draw its actions (deterministic=False, or --stochastic), lower "
                "max_episode_steps (--max-steps), or train it for longer or with action masks",
                AgentWarning,
                stacklevel=2,
            )


class _Predictor:
    """Calls `predict` with those of SB3's arguments that it takes, and carries its state."""

    def __init__(self, policy: Policy, deterministic: bool) -> None:
        self.policy, self.deterministic = policy, deterministic
        self.state: object = None
        parameters = inspect.signature(policy.predict).parameters
        takes_all = any(p.kind == p.VAR_KEYWORD for p in parameters.values())
        self._keywords = [name for name in _OFFERED if takes_all or name in parameters]

    def predict(self, observation: object, starts: Bools, **more: object) -> Any:
        offered = dict(zip(_OFFERED, (self.state, starts, self.deterministic), strict=True))
        keywords = {key: offered[key] for key in self._keywords} | more
        answer = self.policy.predict(observation, **keywords)
        if not (isinstance(answer, tuple) and len(answer) == 2) or np.isscalar(answer[1]):
            raise ValueError("predict must return (action, state), as in Stable-Baselines3")
        actions, self.state = answer
        return actions


class _Caller(_Predictor):
    """Takes a batch of observations, and gives checked [player, arm] rows."""

    def __init__(
        self, policy: Policy, problem: Problem, batched: bool, deterministic: bool
    ) -> None:
        super().__init__(policy, deterministic)
        self.problem, self.batched = problem, batched

    def __call__(self, observation: Observation, starts: Bools) -> Ints:
        if not self.batched:
            observation = {key: rows[0] for key, rows in observation.items()}
        actions = self.predict(observation, starts)
        shape = (len(starts),) if self.batched else ()
        if self.problem.rounds:
            return check_proposals(actions, shape, self.problem).reshape(len(starts), -1)
        if np.shape(actions) == shape:
            return unflatten_actions(actions, shape, self.problem).reshape(-1, 2)
        return check_actions(actions, (*shape, 2), self.problem.shape).reshape(-1, 2)


def env_kind(arguments: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    """The name of the env that `rounds` and `budget` choose, and the arguments that it takes."""
    if arguments.get("budget"):
        return "MatchingBudget", dict(arguments)
    own = {key: value for key, value in arguments.items() if key not in ("rounds", "budget")}
    return "MatchingRounds" if arguments.get("rounds") else "MatchingMarket", own


def single_env(arguments: dict[str, Any]) -> MatchingMarketEnv:
    kind, own = env_kind(arguments)
    own.pop("max_episode_steps", None)
    return getattr(matching_gym, f"{kind}Env")(**own)


def _vector_env(rows: int, **arguments: Any) -> MatchingMarketVectorEnv:
    kind, own = env_kind(arguments)
    return getattr(matching_gym, f"{kind}VectorEnv")(rows, **own)


def _takes_batches(policy: Policy, env_arguments: dict[str, Any]) -> bool:
    """Try a copy of the policy on a batch, of a size that no single action can pass for."""
    if isinstance(policy, Agent) or getattr(policy, "stateless", False):
        return True
    env, policy = _vector_env(3, **env_arguments), fresh_copy(policy)
    try:
        _Caller(policy, env.problem, True, True)(env.reset(seed=0)[0], np.ones(3, np.bool_))
    except Exception:
        # A real fault shows again, with its own traceback, on single observations.
        return False
    return True


def run_through_env(policy: Policy, job: Job, batch_size: int) -> Evaluation:
    problem, env_arguments, seed, episodes, deterministic, report = job
    rows = max(min(batch_size, len(episodes), _BATCH_PAIRS // problem.pairs), 1)
    batched = rows > 1 and _takes_batches(policy, env_arguments)
    rows = rows if batched else 1
    env = _vector_env(rows, autoreset_mode=AutoresetMode.DISABLED, **env_arguments)
    if isinstance(policy, Agent):
        policy = policy.rebound(env)
    ask = _Caller(policy, problem, batched, deterministic)
    watch = _StuckWatch(problem, env.episodes.states, env.step_limit)

    # Each row plays one episode after another; rows past the last episode just keep their place.
    result = blank_evaluation(problem, len(episodes))
    playing, starts, unplayed = np.zeros(rows, np.int64), np.ones(rows, np.bool_), 0
    keys = np.zeros(rows, np.int64)
    actions = np.zeros((rows, problem.players if problem.rounds else 2), np.int64)
    steps = np.zeros(rows, np.int64)
    while True:
        if starts.any():
            playing[starts] = unplayed + np.arange(starts.sum())
            unplayed += starts.sum()
            wanted = playing < len(episodes)
            if not wanted.any():
                return result
            numbers = episodes.start + np.minimum(playing, len(episodes) - 1)
            options = {"reset_mask": starts, "episode": numbers}
            observation, _ = env.reset(seed=[seed] * rows, options=options)
            keys[starts] = episode_keys(seed, numbers[starts], COINS)
        if isinstance(policy, Agent):
            ask.state = (keys,)
            actions = ask(observation, np.zeros(rows, np.bool_))
        elif getattr(policy, "stateless", False):
            subset = {key: values[wanted] for key, values in observation.items()}
            actions[wanted] = ask(subset, starts[wanted])
        else:
            actions = ask(observation, starts)
        observation, _, terminated, truncated, info = env.step(actions)
        starts, steps = terminated | truncated, np.where(starts, 1, steps + 1)
        if not isinstance(policy, Agent):
            watch.after_step(steps * wanted)  # the other rows only keep their place
        if (ended := starts & wanted).any():
            counts = observation["counts"][ended].astype(np.int64)
            result.stopping_times[playing[ended]] = steps[ended]
            result.samples[playing[ended]] = counts.sum(axis=1)
            result.matchings[playing[ended]] = info["matching"][ended]
            result.correct[playing[ended]] = info["correct"][ended]
            result.instability[playing[ended]] = env.instability()[ended]
            result.truncated[playing[ended]] = ~terminated[ended]
            result.counts[:] += counts.sum(axis=0).reshape(problem.shape)
        report(int(ended.sum()))


def run_wrapped(agent: AgentLike, job: Job, wrappers: Wrappers) -> Evaluation:
    problem, env_arguments, seed, episodes, deterministic, report = job
    kind, arguments = env_kind(env_arguments)
    inner: Any = gym.make(f"{kind}-v0", disable_env_checker=True, **arguments)
    env = functools.reduce(lambda env, wrapper: wrapper(env), wrappers, inner)
    if env.has_wrapper_attr("obs_rms") and env.get_wrapper_attr("obs_rms").count < 1:
        warnings.warn(
            "this NormalizeObservation starts from no statistics, so the policy will not see the "
            "inputs that it knew; set its obs_rms to that of training, and "
            "update_running_mean = False",
            AgentWarning,
            stacklevel=1,
        )
    policy = load_policy(agent, env)
    masked = "action_masks" in inspect.signature(policy.predict).parameters
    masked = masked and env.has_wrapper_attr("action_masks")
    prepare = None
    if is_sb3(policy):
        from ..sb3.saved_models import check_wrapped_model

        prepare = check_wrapped_model(policy, env)
    states = inner.unwrapped.episodes.states
    ask, result = _Predictor(policy, deterministic), blank_evaluation(problem, len(episodes))
    watch = _StuckWatch(problem, states, env_arguments["max_episode_steps"])
    for row, number in enumerate(episodes):
        observation, info = env.reset(seed=seed, options={"episode": number})
        starts, terminated, truncated = np.ones(1, np.bool_), False, False
        while not (terminated or truncated):
            masks = {"action_masks": env.get_wrapper_attr("action_masks")()} if masked else {}
            action = ask.predict(prepare(observation) if prepare else observation, starts, **masks)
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
