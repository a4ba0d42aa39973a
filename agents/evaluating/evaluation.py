"""`evaluate`: any agent on the standard episodes, in the first of these ways that fits.

1. `run_wrapped`, if there are wrappers: through a vector env or several single ones, as they allow.
2. `run_compiled`, for a compiled agent unless `compiled` is False: with no env, on threads.
3. `run_through_env` otherwise: through a vector env, in batches if the policy takes them.

Python holds the GIL, so given several `workers`, `run_in_processes` shares out the episodes of any
agent that is not known to take the second way. Each process then chooses in the same order.
"""

import os
from collections.abc import Sequence

from tqdm import tqdm

from matching_gym import checks
from matching_gym.envs.registration import DEFAULT_STEP_LIMIT
from matching_gym.markets.sources import MarketLike, MarketSource
from matching_gym.markets.ties import takes_any_stable, warn_of_traps
from matching_gym.problem import settings_in

from ..loading import COMPILED_AGENTS, WrapperLike, is_compiled, load_wrappers, make_policy, resolve
from ..policies.agent import Agent, AgentLike
from ..policies.att import ATTSampler
from .batches import single_env
from .compiled_runs import run_compiled
from .env_runs import Job, run_through_env
from .outcome import Evaluation
from .parallel_runs import Report, run_in_processes
from .wrapped_runs import run_wrapped

_PATIENCE_SECONDS = 3


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def worker_count(workers: int | None) -> int:
    if workers is None:
        return available_cores()
    return checks.whole("workers", workers, most=checks.MAX_WORKERS)


def _progress_bar(episodes: int, progress: bool | str | None) -> tqdm:
    return tqdm(
        total=episodes,
        desc=progress if isinstance(progress, str) else None,
        unit="episode",
        leave=False,
        miniters=0,  # so the clock moves while no episode ends
        disable=None if progress is None else not progress,
        delay=_PATIENCE_SECONDS if progress is None else 0,
    )


def _warn_if_trapped(agent: Agent, source: MarketSource) -> None:
    """`verify` accepts a tie that a policy can get around, but the paper's agents do not try to."""
    problem, follows_paper = source.problem, issubclass(agent.sampler_class(), ATTSampler)
    if follows_paper and source.is_fixed and takes_any_stable(problem) and not problem.rounds:
        warn_of_traps(problem, source.market(0, 0), ", or use the agent stop-aware")


def evaluate(
    agent: AgentLike,
    market: MarketLike = "serial",
    two_sided: bool = False,
    delta: float = 1e-3,
    stopping: str = "mixture",
    episodes: int = 1000,
    seed: int = 0,
    workers: int | None = None,
    *,
    epsilon: float = 0.0,
    goal: str = "stable",
    rounds: bool = False,
    budget: int | None = None,
    max_episode_steps: int = DEFAULT_STEP_LIMIT,
    first_episode: int = 0,
    compiled: bool = True,
    batch_size: int = 256,
    deterministic: bool = True,
    progress: bool | str | None = None,
    wrappers: Sequence[WrapperLike] | None = None,
) -> Evaluation:
    """Play episodes of `seed`: those of `env.reset(seed=seed)` and the resets that follow it.

    Args:
        agent: A built-in agent's name, a policy with `predict`, a class or function that makes
            one from an env, `"module:object"` for either, or the path of a saved model. A policy's
            `reset()`, if it has one, is called before each episode or batch of episodes.
        market, two_sided, delta, stopping, epsilon, goal: As for the environment.
        rounds: Play `MatchingRounds-v0`, so that the stopping times are rounds.
        budget: Play `MatchingBudget-v0` for so many samples or rounds, with no delta guarantee.
            The result is then the `instability` of each episode's answer, which is the policy's
            if it has a method `recommend(observation)`.
        workers: Threads for compiled agents, by default one for each core; results do not depend
            on it. For any other policy, processes that each get a copy; by default it runs here.
        max_episode_steps: The step limit, or -1 for none. Episodes that reach it are truncated.
        first_episode: The number of the first episode to play.
        compiled: False runs a compiled agent through the env too, to the same result.
        batch_size: How many episodes a policy is asked about at once, if it takes batches.
        deterministic: Passed to `predict`.
        progress: Show a progress bar; a string is its title. By default one appears on a
            terminal, once the run proves long.
        wrappers: The policy's, innermost first, for a single or a vector env. It then sees the
            wrapped env's observations, and gives its actions.

    Example:
        >>> from matching_agents import evaluate
        >>> result = evaluate("stop-aware", "serial", True, stopping="verify2", episodes=100)
        >>> print(round(result.stopping_times.mean()), result.wrong.sum(), result.truncated.sum())
        195 0 0
    """
    first = checks.episode("first_episode", first_episode)
    numbers = range(first, first + checks.whole("episodes", episodes, most=checks.MAX_EPISODES))
    seed = checks.whole("seed", seed, 0)
    limit = checks.step_limit(max_episode_steps)
    threads = worker_count(workers)
    checks.whole("batch_size", batch_size)
    settings = settings_in(locals()) | {"rounds": rounds, "budget": budget}
    source = MarketSource(market, **settings)
    if budget and budget > limit:
        raise ValueError(f"the budget of {budget} is above the step limit; raise max_episode_steps")
    env_arguments = settings | {"market": market, "max_episode_steps": limit}

    compiled = compiled and wrappers is None
    in_processes = workers is not None and min(threads, episodes) > 1
    in_processes = in_processes and not (compiled and is_compiled(resolve(agent, source.problem)))

    def run(block: range, report: Report) -> Evaluation:
        job = Job(source.problem, env_arguments, seed, block, deterministic, batch_size, report)
        if wrappers is not None:
            return run_wrapped(agent, job, load_wrappers(wrappers, rounds))
        needs_env = not (compiled and isinstance(agent, str) and agent in COMPILED_AGENTS)
        policy = make_policy(agent, single_env(env_arguments) if needs_env else source.problem)
        if compiled and is_compiled(policy):
            _warn_if_trapped(policy, source)
            own_threads = 1 if in_processes else threads
            return run_compiled(policy, source, seed, block, limit, own_threads, report)
        return run_through_env(policy, job)

    with _progress_bar(episodes, progress) as bar:
        if in_processes:
            return run_in_processes(run, seed, numbers, threads, bar.update)
        return run(numbers, bar.update)
