"""Compares agents with ATT at its best: on each task, ATT gets whichever stop is cheapest for it.

Usage: python against_att.py [EPISODES [TRACK]]
"""

import sys

import numpy as np

from matching_agents import run_suite

episodes = int(sys.argv[1]) if sys.argv[1:] else 20
track = sys.argv[2] if sys.argv[2:] else "standard"
STOPS = "mixture", "verify", "verify2"


def task_scores(agent: str, stopping: str) -> np.ndarray:
    rows = run_suite(agent, episodes=episodes, stopping=stopping, track=track).tasks
    failures = sum(row["errors"] + row["truncated"] for row in rows)
    if failures:
        print(f"{agent} under {stopping}: {failures} episodes were wrong or truncated")
    return np.array([row["score"] for row in rows])


def score(tasks: np.ndarray) -> float:
    return float(np.exp(np.log(tasks).mean()))


att = score(np.min([task_scores("att", stopping) for stopping in STOPS], axis=0))
print(f"att under its cheapest stop: {att:.2f}")
for stopping in STOPS:
    own = score(task_scores("stop-aware", stopping))
    print(f"stop-aware under {stopping}: {own:.2f}, or {own / att - 1:+.0%}")
