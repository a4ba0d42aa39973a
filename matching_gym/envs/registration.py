"""The environment ids."""

from typing import Any

import gymnasium as gym

from ..suite import DEFAULT_RULES, TRACKS

DEFAULT_STEP_LIMIT = 1_000_000


def register(
    env_id: str, step_limit: int = DEFAULT_STEP_LIMIT, rounds: bool = False, **kwargs: Any
) -> None:
    name = "matching_gym:MatchingRounds" if rounds else "matching_gym:MatchingMarket"
    gym.register(
        env_id,
        entry_point=f"{name}Env",
        vector_entry_point=f"{name}VectorEnv",
        max_episode_steps=step_limit,
        kwargs=kwargs,
    )


def register_environments() -> None:
    register("MatchingMarket-v0")
    register("MatchingMarketOneSided-v0", two_sided=False)
    register("MatchingMarketTwoSided-v0", two_sided=True)
    register("MatchingRounds-v0", rounds=True)
    for track, tasks in TRACKS.items():
        stop = {} if track == "standard" else {"stopping": DEFAULT_RULES[track]}
        for task in tasks.values():
            register(task.env_id, task.step_limit, task.rounds, **task.env_arguments, **stop)
