"""Plays the episodes of a policy that is written in Python, through the environment."""

import contextlib
from typing import Any, NamedTuple

import numpy as np

from matching_gym import Problem
from matching_gym.core.randomness import COINS, episode_keys
from matching_gym.core.state import Bools, Ints

from ..loading import is_compiled
from ..policies.agent import Agent, Policy
from .answers import gives_answers, take_answer
from .batches import VectorBatch
from .batches import env_kind as env_kind  # both were released under this module's name
from .batches import single_env as single_env
from .calling import PROBED_ROWS, Caller, takes_batches, watching_for_a_history
from .outcome import Evaluation, blank_evaluation
from .parallel_runs import Report, seeded_globally
from .stuck import StuckWatch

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


class _Rota:
    """Which episode each row plays. A row with none to play repeats the last, to keep its place."""

    def __init__(self, rows: int, episodes: int, in_waves: bool) -> None:
        self.places = np.zeros(rows, np.int64)  # of the rows' episodes among all
        self.wanted = np.zeros(rows, np.bool_)  # the rows whose episodes count
        self._episodes, self._in_waves, self._begun = episodes, in_waves, 0

    @property
    def is_done(self) -> bool:
        return self._begun == self._episodes and not self.wanted.any()

    def deal(self, is_free: Bools) -> Bools:
        """Give the free rows their next episodes. Returns the rows that must start one."""
        waits = self._in_waves and self.wanted.any()
        starts = is_free | (self._in_waves and not waits)
        rows = np.flatnonzero(starts)[: 0 if waits else self._episodes - self._begun]
        self.places[starts] = self._episodes - 1
        self.places[rows], self.wanted[rows] = self._begun + np.arange(len(rows)), True
        self._begun += len(rows)
        return starts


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


def play(caller: Caller, job: Job) -> Evaluation:
    batch, policy = caller.batch, caller.policy
    result = blank_evaluation(job.problem, len(job.episodes), gives_answers(policy, job.problem))
    watch = StuckWatch(job.problem, batch, job.env_arguments["max_episode_steps"])
    # A policy's `reset` forgets all rows at once, so then they must all start together.
    rota = _Rota(batch.rows, len(job.episodes), in_waves=caller.reset is not None)
    is_watched, is_free = not is_compiled(policy), np.ones(batch.rows, np.bool_)
    while not rota.is_done:
        starts = is_free
        if is_free.any():
            if caller.reset and not rota.wanted.any():
                caller.reset()
            starts = rota.deal(is_free)
            batch.start(starts, job.seed, numbers := job.episodes.start + rota.places)
            if isinstance(policy, Agent):  # it tosses the episode's own coins, as when compiled
                caller.coin_keys = episode_keys(job.seed, numbers, COINS)
        actions = caller.actions(starts, rota.wanted)
        terminated, truncated, correct = batch.step(actions, rota.wanted)
        if is_watched:
            watch.after_step(rota.wanted)
        is_free = terminated | truncated
        if ends := int(np.count_nonzero(ended := is_free & rota.wanted)):
            places = rota.places[ended]
            result.correct[places], result.truncated[places] = correct[ended], ~terminated[ended]
            _record(result, places, ended, caller, job)
            rota.wanted[ended] = False
        job.report(ends)
    return result


def run_through_env(policy: Policy, job: Job) -> Evaluation:
    batched = job.most_rows > 1
    if batched and not (isinstance(policy, Agent) or getattr(policy, "stateless", False)):
        # So that a lone episode's global random numbers do not depend on how it is played.
        with seeded_globally(0, range(1)) if len(job.episodes) == 1 else contextlib.nullcontext():
            batched = takes_batches(policy, VectorBatch(PROBED_ROWS, job.env_arguments, None))
    rows = min(job.most_rows, len(job.episodes)) if batched else 1
    batch = VectorBatch(rows, job.env_arguments, None)
    policy = policy.rebound(batch.env) if isinstance(policy, Agent) else policy
    caller = Caller(policy, batch, batched, job.deterministic)
    with watching_for_a_history(caller, lambda: batch):
        return play(caller, job)
