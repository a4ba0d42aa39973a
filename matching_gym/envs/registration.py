"""The environment ids."""

from typing import Any

import gymnasium as gym

from ..suite import DEFAULT_RULES, TRACKS

DEFAULT_STEP_LIMIT = 1_000_000


def register(
    env_id: str, kind: str = "Market", step_limit: int = DEFAULT_STEP_LIMIT, **kwargs: Any
) -> None:
    name = f"matching_gym:Matching{kind}"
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
    register("MatchingRounds-v0", "Rounds")
    register("MatchingBudget-v0", "Budget")
    for track, tasks in TRACKS.items():
        stop = {} if track == "standard" else {"stopping": DEFAULT_RULES[track]}
        for task in tasks.values():
            kind = "Budget" if task.budget else "Rounds" if task.rounds else "Market"
            register(task.env_id, kind, task.step_limit, **task.env_arguments, **stop)
