"""Plays the episodes of a policy that is written in Python, through the environment."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from matching_gym import Problem
from matching_gym.analysis.challenges import read_states
from matching_gym.core.randomness import COINS, episode_keys
from matching_gym.core.state import Bools, Floats, Ints
from matching_gym.errors import AgentWarning
from matching_gym.problem.building import States
from matching_gym.wrappers.shared import layers

from ..loading import is_compiled, is_sb3, load_policy
from ..policies.agent import Agent, AgentLike, Policy
from .answers import gives_answers, take_answer
from .batches import Batch, SinglesBatch, VectorBatch, Wrappers
from .batches import env_kind as env_kind  # both were released under this module's name
from .batches import single_env as single_env
from .calling import PROBED_ROWS, Caller, takes_batches, warn_if_it_remembers
from .outcome import Evaluation, blank_evaluation
from .parallel_runs import Report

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
    batch_size: int
    report: Report

    @property
    def most_rows(self) -> int:
        return max(min(self.batch_size, _BATCH_PAIRS // self.problem.pairs), 1)


class _StuckWatch:
    """Warns early of a policy that will run to the step limit. It looks once in each window.

    A comparison gains little except from samples of its less sampled pair. An episode is stuck
    if, for the later half of its steps, no open challenge has had one.
    """

    def __init__(self, problem: Problem, batch: Batch, step_limit: int) -> None:
        self._batch, self._limit = batch, step_limit
        self._window, self._calls = max(_SHORTEST_WINDOW, 2 * problem.pairs), 0
        self._counts = np.zeros((batch.rows, problem.pairs))
        self._steps = np.zeros(batch.rows, np.int64)
        self._idle = np.zeros(batch.rows, np.int64)  # the steps since an episode last got on
        self._done = problem.budget is not None or step_limit < _FEWEST_WINDOWS * self._window

    def _has_got_on(self, counts: Floats) -> Bools:
        def read(name: str) -> Any:
            return np.concatenate([getattr(own, name) for own in seen])

        states: list[States] = [base.episodes.states for base in self._batch.bases]
        seen, is_sampled = [read_states(own, (len(own),)) for own in states], counts > self._counts
        is_open, rows = read("clearances") < 1, np.arange(len(counts))[:, None]
        served = np.zeros_like(is_open)
        for leaders in read("player_leaders"), read("arm_leaders"):
            is_rarer = counts[rows, leaders] < counts
            served |= (leaders >= 0) & np.where(is_rarer, is_sampled[rows, leaders], is_sampled)
        return np.logical_or((served & is_open).any(axis=1), ~is_open.any(axis=1))

    def after_step(self, wanted: Bools) -> None:
        self._calls += 1
        if self._done or self._calls % self._window:
            return
        steps = self._batch.steps() * wanted
        counts = self._batch.gathered(lambda own: own.states["counts"])
        is_new, idle = steps < self._window, self._idle + steps - self._steps
        self._idle = np.where(is_new | self._has_got_on(counts), 0, idle)
        self._counts, self._steps = counts, steps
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


def _record(result: Evaluation, places: Ints, ended: Bools, caller: Caller, job: Job) -> None:
    """Write the ended rows' outcomes, but for how they ended, to these places of the result."""
    batch = caller.batch
    counts = batch.gathered(lambda own: own.states["counts"])[ended].astype(np.int64)
    result.stopping_times[places], result.samples[places] = batch.steps()[ended], counts.sum(axis=1)
    result.matchings[places] = batch.gathered(lambda own: own.states["arm_of"])[ended]
    result.instability[places] = np.concatenate([base.instability() for base in batch.bases])[ended]
    result.counts[:] += counts.sum(axis=0).reshape(job.problem.shape)
    if gives_answers(caller.policy, job.problem):
        truths, is_spent = batch.gathered(lambda own: own.truths), ~result.truncated[places]
        rows = np.flatnonzero(ended)[is_spent].tolist()
        answers = caller.answers(rows, job.problem.players)
        for row, place, answer in zip(rows, places[is_spent], answers, strict=True):
            take_answer(result, place, answer, truths[row % len(truths)], job.problem)


def _play(caller: Caller, job: Job) -> Evaluation:
    """Each row plays one episode after another. One that has none to play just keeps its place."""
    batch, policy, episodes = caller.batch, caller.policy, job.episodes
    result = blank_evaluation(job.problem, len(episodes), gives_answers(policy, job.problem))
    watch = _StuckWatch(job.problem, batch, job.env_arguments["max_episode_steps"])
    is_watched = not is_compiled(policy)
    has_coins = isinstance(policy, Agent) and policy.tosses_coins
    playing, keys = np.zeros((2, batch.rows), np.int64)
    starts, wanted, unplayed = np.ones(batch.rows, np.bool_), np.zeros(batch.rows, np.bool_), 0
    while unplayed < len(episodes) or wanted.any():
        if starts.any():
            if caller.reset and not wanted.any():  # it forgets all rows at once, so they wait
                starts[:] = True
                caller.reset()
            if not (caller.reset and wanted.any()):
                rows = np.flatnonzero(starts)[: len(episodes) - unplayed]
                playing[rows], wanted[rows] = unplayed + np.arange(len(rows)), True
                unplayed += len(rows)
            batch.start(starts, job.seed, numbers := episodes.start + playing)
            if has_coins:
                keys[starts] = episode_keys(job.seed, numbers[starts], COINS)
        if has_coins:  # they are the episode's own, as on the compiled path
            caller.state, starts = (keys,), np.zeros_like(starts)
        terminated, truncated, correct = batch.step(caller.actions(starts, wanted), wanted)
        starts = terminated | truncated
        if is_watched:
            watch.after_step(wanted)
        if (ended := starts & wanted).any():
            places = playing[ended]
            result.correct[places], result.truncated[places] = correct[ended], ~terminated[ended]
            _record(result, places, ended, caller, job)
            wanted &= ~ended
        job.report(int(np.count_nonzero(ended)))
    return result


def _check_memory(policy: Policy, probe: Batch, batched: bool, job: Job) -> None:
    if not (is_compiled(policy) or getattr(policy, "stateless", False)):
        warn_if_it_remembers(policy, lambda own: Caller(own, probe, batched, job.deterministic))


def run_through_env(policy: Policy, job: Job) -> Evaluation:
    def batch_of(rows: int) -> Batch:
        return VectorBatch(rows, job.env_arguments, None)

    batched = job.most_rows > 1
    if batched and not (isinstance(policy, Agent) or getattr(policy, "stateless", False)):
        batched = takes_batches(policy, batch_of(PROBED_ROWS), ())
    batch = batch_of(min(job.most_rows, len(job.episodes)) if batched else 1)
    _check_memory(policy, batch, batched, job)
    policy = policy.rebound(batch.env) if isinstance(policy, Agent) else policy
    return _play(Caller(policy, batch, batched, job.deterministic), job)


def _kinds_of_batch(job: Job, wrappers: Wrappers) -> list[Batch]:
    """A row of each kind that the wrappers take, with the quicker kind last."""
    kinds: list[Batch] = []
    faults = []
    for kind in SinglesBatch, VectorBatch:
        try:
            kinds.append(kind(1, job.env_arguments, wrappers))
        except Exception as fault:
            faults.append(fault)
    if kinds:
        return kinds
    for fault in faults:
        if not isinstance(fault, AssertionError | AttributeError | TypeError):
            raise fault  # those three are how a wrapper refuses the other kind of env
    raise ValueError(
        "the wrappers must all take a single env, or all a vector env. A single one gave "
        f"{faults[0]!r}, and a vector one {faults[1]!r}"
    ) from faults[0]


def run_wrapped(agent: AgentLike, job: Job, wrappers: Wrappers) -> Evaluation:
    kinds = _kinds_of_batch(job, wrappers)
    alone, quickest = kinds[0], type(kinds[-1])
    if any(n.obs_rms.count < 1 for n in layers(alone.env) if "obs_rms" in vars(n)):
        warnings.warn(
            "this NormalizeObservation starts from no statistics, so the policy will not see the "
            "inputs that it knew; set its obs_rms to that of training, and "
            "update_running_mean = False",
            AgentWarning,
            stacklevel=1,
        )
    policy = load_policy(agent, alone.env)
    if is_sb3(policy):
        from ..sb3.saved_models import as_wrapped

        policy = as_wrapped(policy, alone.env)
    probe = quickest(PROBED_ROWS, job.env_arguments, wrappers) if job.most_rows > 1 else None
    if probe and takes_batches(policy, probe, layers(alone.env)):
        _check_memory(policy, probe, True, job)
        rows = int(min(job.most_rows, len(job.episodes), quickest.most_rows))
        batch = quickest(rows, job.env_arguments, wrappers)
        return _play(Caller(policy, batch, True, job.deterministic), job)
    _check_memory(policy, type(alone)(1, job.env_arguments, wrappers), False, job)
    return _play(Caller(policy, alone, False, job.deterministic), job)
