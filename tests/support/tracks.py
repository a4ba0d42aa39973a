"""Plays a benchmark task, and digests its settings and episodes."""

import dataclasses
import hashlib
import json

from matching_agents import evaluate


def played(agent, task, episodes, stopping="verify"):
    settings = task.env_arguments | {"rounds": task.rounds, "max_episode_steps": task.step_limit}
    return evaluate(agent, **settings, stopping=stopping, seed=task.seed, episodes=episodes)


def fingerprint(task, stopping="verify"):
    result = played("stop-aware", task, 3, stopping)
    times = (result.instability.round(9) if task.budget else result.stopping_times).tolist()
    return hashlib.sha256(json.dumps([dataclasses.asdict(task), times]).encode()).hexdigest()[:16]
