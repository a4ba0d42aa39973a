"""Plays a compiled agent's episodes without an env, on threads."""

import threading
import time
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait

import numpy as np

from matching_gym.core.randomness import as_key
from matching_gym.core.state import Floats, Ints
from matching_gym.envs.episodes import View
from matching_gym.markets.sources import MarketSource
from matching_gym.problem.building import allocate_states

from ..policies.agent import Agent, Seated
from ..policies.sampler import play
from .answers import answers_of, gives_answers, take_answer
from .outcome import Evaluation, blank_evaluation
from .parallel_runs import Report

# Long enough to hide the cost of a call, short enough to share the work out evenly.
_BATCH_SECONDS = 0.005
_TICK_SECONDS = 0.1  # of the progress bar's clock
_PLAYED = "stopping_times", "matchings", "correct", "truncated", "samples", "instability"


def run_compiled(
    agent: Agent,
    source: MarketSource,
    seed: int,
    episodes: range,
    step_limit: int,
    workers: int,
    report: Report,
) -> Evaluation:
    problem, answers = source.problem, gives_answers(agent, source.problem)
    result = blank_evaluation(problem, len(episodes), answers)
    columns = [getattr(result, name) for name in _PLAYED]
    cancelled, lock, claimed = np.zeros(1, np.int64), threading.Lock(), 0

    def take_own_answer(seated: Seated, row: int, truth: Floats) -> None:
        view = View(problem, seated.states)
        view.fill(np.zeros(1, np.int64))
        with lock:  # the threads share the agent
            (answer,) = answers_of(agent, view.observation, [0], (1, problem.players))
            take_answer(result, row, answer, truth, problem)

    def run(seated: Seated, counts: Ints, start: int, stop: int) -> None:
        truths = source.draw(seed, episodes[start : max(stop, start + 1)])[0]
        own, part = agent.seat_for(seated, truths), slice(start, stop)
        play(
            own.choice,
            own.base,
            own.states,
            truths,
            as_key(seed),
            episodes.start + start,
            step_limit,
            own.rounds,
            cancelled,
            (*(rows[part] for rows in columns), counts),  # type: ignore[arg-type]
        )
        if answers and start < stop and not cancelled[0]:
            take_own_answer(seated, start, truths[0])

    def work() -> Ints:
        nonlocal claimed
        seated = agent.seat(allocate_states(problem))
        if seated.samplers.layout.finishes_midway and not (problem.rounds or answers):
            seated.states["skips_midway"][:] = True
        counts, size = np.zeros(problem.pairs, np.int64), 1
        while not cancelled[0]:
            with lock:
                start, claimed = claimed, min(claimed + size, len(episodes))
                stop = claimed
            if start == stop:
                break
            began = time.perf_counter()
            run(seated, counts, start, stop)
            if not answers:  # which need the state in which each episode ends
                is_quick = time.perf_counter() - began < _BATCH_SECONDS
                size = size * 2 if is_quick else max(size // 2, 1)
            with lock:
                report(stop - start)
        return counts

    # Compile here, where Ctrl-C can interrupt it.
    run(agent.seat(allocate_states(problem)), np.zeros(problem.pairs, np.int64), 0, 0)
    with ThreadPoolExecutor(workers) as pool:
        try:
            pending = {pool.submit(work) for _ in range(min(workers, len(episodes)))}
            while pending:
                done, pending = wait(pending, _TICK_SECONDS, FIRST_EXCEPTION)
                with lock:
                    report(0)
                for future in done:
                    result.counts[:] += future.result().reshape(problem.shape)
        finally:
            cancelled[0] = 1
    return result
