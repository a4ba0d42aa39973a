"""The environment ids."""

import gymnasium as gym

from ..suite import TRACKS

DEFAULT_STEP_LIMIT = 1_000_000


def _register(
    env_id: str, kind: str = "Market", step_limit: int = DEFAULT_STEP_LIMIT, **kwargs: object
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
    _register("MatchingMarket-v0")
    _register("MatchingMarketOneSided-v0", two_sided=False)
    _register("MatchingMarketTwoSided-v0", two_sided=True)
    _register("MatchingRounds-v0", "Rounds")
    _register("MatchingBudget-v0", "Budget")
    for track in TRACKS.values():
        stop = {"stopping": track.stopping} if track.ids_name_stop else {}
        for task in track.values():
            kind = "Budget" if task.budget else "Rounds" if task.rounds else "Market"
            _register(task.env_id, kind, task.step_limit, **task.env_arguments, **stop)
