"""ATT's score at its best: on each task, it gets whichever settings are cheapest for it.

Those are its stopping rule and, on a budget, the epsilon that steers it.

Usage: python against_att.py [EPISODES [TRACK [TASK ...]]]
"""

import itertools
import sys

import numpy as np

from matching_agents import evaluate, run_suite
from matching_gym.suite import TRACKS

episodes = int(sys.argv[1]) if sys.argv[1:] else 20
track = sys.argv[2] if sys.argv[2:] else "standard"
tasks = [task for name, task in TRACKS[track].items() if name in (sys.argv[3:] or [name])]
STOPS, EPSILONS = ("mixture", "verify", "verify2"), (0, 0.25, 0.5, 1, 2, 4, 8)


def task_scores(agent: str, stopping: str) -> np.ndarray:
    names = [task.name for task in tasks]
    rows = run_suite(agent, tasks=names, episodes=episodes, stopping=stopping, track=track).tasks
    failures = sum(row["errors"] + row["truncated"] for row in rows)
    if failures:
        print(f"{agent} under {stopping}: {failures} episodes were wrong or truncated")
    return np.array([row["score"] for row in rows])


def budget_scores(stopping: str, epsilon: float) -> list[float]:
    own = {"stopping": stopping, "epsilon": epsilon, "episodes": episodes}
    results = (evaluate("att", seed=task.seed, **task.env_arguments | own) for task in tasks)
    return [r.instability.mean() / task.reference for r, task in zip(results, tasks, strict=True)]


def score(tasks: np.ndarray) -> float:
    return float(np.exp(np.log(tasks).mean()))


if TRACKS[track].measure == "instability":
    att = np.min([budget_scores(*own) for own in itertools.product(STOPS, EPSILONS)], axis=0)
    print(f"att under its best stop and epsilon: {score(att):.3f}, and by task {att.round(2)}")
else:
    att = np.min([task_scores("att", stopping) for stopping in STOPS], axis=0)
    print(f"att under its cheapest stop: {score(att):.2f}, and by task {att.round(2)}")
    for stopping in STOPS:
        own = score(task_scores("stop-aware", stopping))
        print(f"stop-aware under {stopping}: {own:.2f}, or {own / score(att) - 1:+.0%}")
