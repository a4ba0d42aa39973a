"""Speed as ratios within one run. Each rate is the best of several interleaved rounds."""

import time
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from numba import njit

from matching_gym import PAPER_MEANS, MarketGenerator, named_market
from matching_gym.core.state import Floats, Ints
from matching_gym.wrappers import FlatAction

from .evaluating.evaluation import available_cores, evaluate
from .policies.agent import AgentLike
from .policies.stop_aware import StopAware

Workload = Callable[[], int]  # does some work, and returns its number of steps
_VECTOR_ENVS, _BATCH = 1024, 256
_RANDOM = MarketGenerator(means=PAPER_MEANS)

# What is compared, with the numerator's and the denominator's workload, and the target.
_RATIOS = (
    ("compiled ATT / plain numba loop", "att 5x5", "plain loop", "at least 8"),
    ("a new market each episode / a fixed one", "att random", "att 5x5", "at least 0.6"),
    ("two cores / one core", "att 5x5, two cores", "att 5x5", "at least 1.7"),
    ("cost of a step, 50x50 / 5x5", "att 5x5", "att 50x50", "at most 15"),
    ("env.step, one-sided / CartPole-v1", "env one-sided", "env CartPole", "at least 1"),
    ("env.step, two-sided / CartPole-v1", "env two-sided", "env CartPole", "at least 1"),
    ("native vector env / SyncVectorEnv", "vector native", "vector sync", "at least 25"),
    ("native vector env / CartPole's native", "vector native", "vector CartPole", "none"),
    (
        "the same, on whole one-sided episodes",
        "replay one-sided",
        "vector CartPole",
        "at least 0.3",
    ),
    (
        "the same, on whole two-sided episodes",
        "replay two-sided",
        "vector CartPole",
        "at least 0.3",
    ),
    (
        "cost of a stop-aware sample, 1000x1000 / 100x100",
        "stop-aware 100x100",
        "stop-aware 1000x1000",
        "at most 20",
    ),
    ("cost of a verify2 sample, 960x48 / 24x6", "verify2 24x6", "verify2 960x48", "at most 10"),
    ("time of evaluate with wrappers / a loop by hand", "by hand", "wrapped", "at most 2"),
)


# The yardstick for speed: two-sided Gaussian ATT on a square market, recomputed at every step.
# It is written a second time on purpose, in the obvious way, and shares no code with the core.


@njit
def _arm_proposing(mu: Floats, eta: Floats) -> tuple[Ints, Ints]:
    size = len(mu)
    arm_of, holder_of = np.full(size, -1), np.full(size, -1)
    proposed = np.zeros((size, size), np.bool_)
    for newcomer in range(size):
        k = newcomer
        while k >= 0:
            i = -1
            for j in range(size):
                if not proposed[j, k] and (i < 0 or eta[j, k] > eta[i, k]):
                    i = j
            proposed[i, k] = True
            if arm_of[i] < 0 or mu[i, k] > mu[i, arm_of[i]]:
                holder_of[k] = i
                arm_of[i], k = k, arm_of[i]
    return arm_of, holder_of


@njit
def _compare(a: float, n_a: float, b: float, n_b: float) -> tuple[float, float, float, float]:
    """The index, the two divergences and the evidence."""
    gap = max(a - b, 0.0)
    d_a, d_b = (gap * n_b / (n_a + n_b)) ** 2 / 2, (gap * n_a / (n_a + n_b)) ** 2 / 2
    w_a, w_b = n_a**2 / (n_a + 1), n_b**2 / (n_b + 1)
    evidence = w_a * w_b / (w_a + w_b) * gap**2 / 2 - np.log((1 + n_a) * (1 + n_b)) / 2
    return n_a * d_a + n_b * d_b, d_a, d_b, evidence


@njit
def _episode(means: Floats, delta: float, rng: np.random.Generator) -> int:
    size = means.shape[1]
    one_side = np.log(3 * size * size * (size - 1) / 2 / delta)
    both_sides = one_side + np.log(size - 1)
    n, sums = np.ones((size, size)), means + rng.standard_normal(means.shape)
    while True:
        mu, eta = sums[0] / n, sums[1] / n
        arm_of, holder_of = _arm_proposing(mu, eta)
        index, anchors, cleared = np.full((size, size), np.inf), np.full(size, -1.0), True
        for i in range(size):
            for k in range(size):
                if k != arm_of[i]:
                    j = holder_of[k]
                    player = _compare(mu[i, arm_of[i]], n[i, arm_of[i]], mu[i, k], n[i, k])
                    arm = _compare(eta[j, k], n[j, k], eta[i, k], n[i, k])
                    index[i, k] = player[0] + arm[0]
                    anchors[i] += player[1] / (player[2] + arm[2])
                    anchors[j] += arm[1] / (player[2] + arm[2])
                    if max(player[3], arm[3]) < one_side and player[3] + arm[3] < both_sides:
                        cleared = False
        if cleared:
            return int(n.sum())
        totals = n.sum(axis=1)
        i = int(totals.argmin() if totals.min() < totals.sum() ** 0.25 else index.argmin() // size)
        if n[i].min() < totals[i] ** 0.25:
            k = int(n[i].argmin())
        else:
            k = int(index[i].argmin())
            j = holder_of[k]
            player_anchor = anchors[i] if mu[i, arm_of[i]] > mu[i, k] else -1.0
            arm_anchor = anchors[j] if eta[j, k] > eta[i, k] else -1.0
            if max(player_anchor, arm_anchor) > 0:
                i, k = (i, arm_of[i]) if player_anchor >= arm_anchor else (j, k)
        n[i, k] += 1
        sums[0, i, k] += means[0, i, k] + rng.standard_normal()
        sums[1, i, k] += means[1, i, k] + rng.standard_normal()


def plain_stopping_times(means: Floats, delta: float, episodes: int) -> Ints:
    rng, means = np.random.default_rng(0), means.copy()
    return np.array([_episode(means, delta, rng) for _ in range(episodes)])


def _evaluating(
    market: Any,
    episodes: int,
    workers: int = 1,
    agent: AgentLike = "att",
    two_sided: bool = True,
    **settings: Any,
) -> Workload:
    def run() -> int:
        result = evaluate(
            agent, market, two_sided, episodes=episodes, workers=workers, progress=False, **settings
        )
        return int(result.stopping_times.sum())

    return run


def _stepping(env: Any, steps: int) -> Workload:
    """Random actions, drawn beforehand. The resets are timed too."""
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(steps)]
    env.reset(seed=0)

    def run_single() -> int:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()
        return steps

    def run_vector() -> int:
        for action in actions:
            env.step(action)
        return steps * env.num_envs

    return run_vector if isinstance(env, gym.vector.VectorEnv) else run_single


def _replaying(steps: int, two_sided: bool) -> Workload:
    """Whole episodes of `stop-aware` on new markets, from actions that were recorded beforehand."""
    env = gym.make_vec("MatchingMarket-v0", _VECTOR_ENVS, market=_RANDOM, two_sided=two_sided)
    agent, actions, (observation, _) = StopAware(env), [], env.reset(seed=0)
    for _ in range(steps):
        actions.append(agent.predict(observation)[0])
        observation = env.step(actions[-1])[0]

    def run() -> int:
        env.reset(seed=0)
        for action in actions:
            env.step(action)
        return steps * env.num_envs

    return run


class _LeastSampled:
    """So cheap a policy that `evaluate`'s own work shows."""

    def predict(self, observation: dict[str, Ints]) -> tuple[Ints, None]:
        return observation["counts"].argmin(axis=-1), None


def _by_hand(episodes: int) -> Workload:
    def run() -> int:
        env = FlatAction(gym.make_vec("MatchingMarketTwoSided-v0", min(episodes, _BATCH)))
        (observation, _), policy, steps, ended = env.reset(seed=0), _LeastSampled(), 0, 0
        while ended < episodes:
            observation, _, terminated, *_ = env.step(policy.predict(observation)[0])
            steps, ended = steps + np.size(terminated), ended + int(np.count_nonzero(terminated))
        return steps

    return run


def _large(size: int, episodes: int) -> Workload:
    market = MarketGenerator("random", size, gap=1.0).draw(0)
    return _evaluating(market, episodes, agent="stop-aware", two_sided=False)


def _seated(players: int, arms: int, episodes: int, limit: int = -1) -> Workload:
    """Two-sided, with no least gap and a seat for every player."""
    market = MarketGenerator("correlated", players, arms, capacities=players // arms)
    settings: dict[str, Any] = {
        "stopping": "verify2",
        "delta": 0.05,
        "epsilon": 1.0,
        "max_episode_steps": limit,
    }
    return _evaluating(market, episodes, agent="stop-aware", **settings)


def _workloads(effort: float) -> dict[str, Workload]:
    def size(full: int) -> int:
        return max(int(full * effort), 2)

    def vector(env_id: str, mode: str, steps: int) -> Workload:
        return _stepping(gym.make_vec(env_id, _VECTOR_ENVS, mode), size(steps))

    means, two_sided = named_market("serial").means, "MatchingMarketTwoSided-v0"
    workloads = {
        "plain loop": lambda: int(plain_stopping_times(means, 1e-3, size(1500)).sum()),
        "att 5x5": _evaluating("serial", size(15_000), 1),
        "att random": _evaluating(_RANDOM, size(8000)),
        "stop-aware 100x100": _large(100, size(100)),
        "stop-aware 1000x1000": _large(1000, 1),
        "verify2 24x6": _seated(24, 6, size(300)),
        "verify2 960x48": _seated(960, 48, 1, size(10**6)),
        "att 50x50": _evaluating(MarketGenerator("random", 50).draw(0), size(30), 1),
        "by hand": _by_hand(size(2048)),
        "wrapped": _evaluating("serial", size(2048), 1, _LeastSampled(), wrappers=[FlatAction]),
        "env one-sided": _stepping(gym.make("MatchingMarketOneSided-v0"), size(50_000)),
        "env two-sided": _stepping(gym.make(two_sided), size(50_000)),
        "env CartPole": _stepping(gym.make("CartPole-v1"), size(50_000)),
        "vector native": vector(two_sided, "vector_entry_point", 1000),
        "replay one-sided": _replaying(size(1000), False),
        "replay two-sided": _replaying(size(1000), True),
        "vector sync": vector(two_sided, "sync", 30),
        "vector CartPole": vector("CartPole-v1", "vector_entry_point", 1000),
    }
    if available_cores() > 1:
        workloads["att 5x5, two cores"] = _evaluating("serial", size(30_000), 2)
    return workloads


def measure_speed(effort: float = 1.0, rounds: int = 7) -> dict[str, Any]:
    workloads = _workloads(effort)
    rates = dict.fromkeys(workloads, 0.0)
    for _ in range(rounds):
        for name, workload in workloads.items():
            began = time.perf_counter()
            rates[name] = max(rates[name], workload() / (time.perf_counter() - began))
    ratios = [
        {"name": name, "ratio": rates[top] / rates[bottom], "target": target}
        for name, top, bottom, target in _RATIOS
        if top in rates
    ]
    return {"steps_per_second": rates, "ratios": ratios}
