"""`learned` against ATT, `bayes`, our written agents, and its own inputs and mask with no training.

Each rival is at its best, on the benchmark's tasks.
No task's market or size was trained on. A ratio is of mean costs on the same episodes, with a
paired 95% interval, and below 1 `learned` is better.

Usage: python learned_against_rules.py TRACK [EPISODES [TASK ...]]
"""

import itertools
import math
import sys

import numpy as np

from matching_agents import evaluate
from matching_agents.extend import hot
from matching_agents.policies.network import Network, NetworkSampler
from matching_gym.suite import TRACKS

STOPS = "verify2", "verify", "mixture"
# Those that were written for a certificate.
WRITTEN = "stop-aware", "att", "iatt", "top-two", "uniform"
# On a budget, epsilon and delta only steer the agents, so the rivals may take any.
EPSILONS, DELTAS = (0, 0.25, 0.5, 1, 2, 4, 8), (1e-3, 0.3)
FINALISTS, NEAR = 6, 1.5


class ByWorth(NetworkSampler):
    @hot
    def score(self, s, pair):
        return self.worths[pair]


class ByWorthForTheCount(NetworkSampler):
    @hot
    def score(self, s, pair):
        return self.worths[pair] / math.sqrt(0.5 + s.counts[pair])


class GreatestWorth(Network):
    sampler = ByWorth


class GreatestWorthForTheCount(Network):
    sampler = ByWorthForTheCount


def costs(agent, task, episodes, **changes):
    arguments = task.env_arguments | {"rounds": task.rounds, "seed": task.seed} | changes
    result = evaluate(agent, episodes=episodes, max_episode_steps=task.step_limit, **arguments)
    if agent == "learned" and not task.budget and not result.correct.all():
        print(f"  learned: {result.wrong.sum()} wrong, {result.truncated.sum()} truncated")
    return result.instability if task.budget else result.stopping_times


def at_its_best(rivals, task, episodes):
    """The costs and settings of the best rival. All get a short trial, and the best a full one."""
    trials = np.array([costs(a, task, max(episodes // 10, 1), **own).mean() for a, own in rivals])
    near = [rivals[n] for n in trials.argsort() if trials[n] <= NEAR * trials.min()]
    found = [(costs(agent, task, episodes, **own), agent, own) for agent, own in near[:FINALISTS]]
    return min(found, key=lambda entry: entry[0].mean())


def rivals_on(task):
    if not task.budget:
        agents = "att", "bayes", "masked-random"  # here `bayes` plays as `stop-aware`
        return {agent: [(agent, {"stopping": stop}) for stop in STOPS] for agent in agents}
    grid = [
        (agent, {"stopping": stop, "epsilon": epsilon, "delta": delta})
        for agent, stop, epsilon, delta in itertools.product(WRITTEN, STOPS, EPSILONS, DELTAS)
        if agent == "stop-aware" or delta == DELTAS[0]  # the others never look at delta
    ]
    return {
        "bayes": [("bayes", {})],
        "masked-random": [("masked-random", {})],
        "att": [rival for rival in grid if rival[0] == "att"],
        "the best written agent": grid,
        "the greatest worth": [(GreatestWorth, {})],
        "the greatest worth for the count": [(GreatestWorthForTheCount, {})],
    }


def log_ratio(own, other):
    """The log of the ratio of two means, and its variance."""
    return np.log(own.mean() / other.mean()), np.var(own / own.mean() - other / other.mean()) / len(
        own
    )


def text(log, variance):
    low, high = np.exp(log + np.array([-1.96, 1.96]) * np.sqrt(variance))
    return f"{np.exp(log):.3f} [{low:.3f}, {high:.3f}]"


track, *more = sys.argv[1:] or ["budget", "16", "budget-5x5-two"]
episodes, ratios = int(more[0]) if more else 200, {}
for task in (TRACKS[track][name] for name in more[1:] or TRACKS[track]):
    own = costs("learned", task, episodes, **({} if task.budget else {"stopping": "verify2"}))
    print(f"{task.name}: learned {own.mean():.4g}", flush=True)
    for name, rivals in rivals_on(task).items():
        other, agent, settings = at_its_best(rivals, task, episodes)
        ratio = log_ratio(own, other)
        ratios.setdefault((name, "rounds" if task.rounds else "samples"), []).append(ratio)
        cut = "" if task.budget else f", {np.sum(other >= task.step_limit)} truncated"
        agent = getattr(agent, "__name__", agent)
        print(f"  {text(*ratio)} of {other.mean():.4g} by {agent} with {settings}{cut}", flush=True)
for (name, unit), found in ratios.items():
    logs, variances = np.transpose(found)
    mean, worst = text(logs.mean(), variances.sum() / len(logs) ** 2), np.exp(logs.max())
    print(f"In {unit}, against {name}: {mean} as a geometric mean, and {worst:.3f} at worst")
