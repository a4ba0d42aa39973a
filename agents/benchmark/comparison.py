"""Several agents on the same episodes of one setting, summarised."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from matching_gym.markets.sources import MarketSource

from .evaluation import evaluate
from .floors import episode_floors
from .outcome import Evaluation
from .statistics import mean_interval

# Each market's floor is a lower bound to solve, so the ratio uses only the first episodes of a
# generator: at most so many, with at most so many pairs between them.
_FLOOR_EPISODES, _FLOOR_PAIRS = 200, 50_000


def _mean_floor(source: MarketSource, seed: int, episodes: int) -> tuple[float, int]:
    """The floor, and the number of episodes that it is for."""
    affordable = min(_FLOOR_PAIRS // source.problem.pairs, _FLOOR_EPISODES)
    if not affordable:
        raise ValueError(f"beyond {_FLOOR_PAIRS:,} pairs the floor is left to the bound command")
    counted = episodes if source.is_fixed else min(episodes, affordable)
    return float(episode_floors(source, seed, range(counted)).mean()), counted


def _usual_matching(source: MarketSource, result: Evaluation) -> dict[str, str | None] | None:
    if not source.is_fixed or result.truncated.all():
        return None
    market = source.market(0, 0)
    matchings, counts = np.unique(result.matchings[~result.truncated], axis=0, return_counts=True)
    arms = [market.arm_names[k] if k >= 0 else None for k in matchings[counts.argmax()]]
    return dict(zip(market.player_names, arms, strict=True))


def compare(
    agents: Sequence[str], env: dict[str, Any], episodes: int, seed: int, title: str, **options: Any
) -> list[dict[str, Any]]:
    """A row for each agent. `env` holds the environment's arguments, `options` `evaluate`'s.

    An empty `title` turns the progress bar off.
    """
    source = MarketSource(**env)
    results = {
        agent: evaluate(
            agent,
            episodes=episodes,
            seed=seed,
            progress=title and f"{title}, {agent}",
            **env,
            **options,
        )
        for agent in agents
    }
    try:
        floor, counted = _mean_floor(source, seed, episodes)
        note = None if floor else "the floor is 0"
    except ValueError as error:
        floor, counted, note = 0.0, 0, str(error)
    rows = []
    for agent, result in results.items():
        times = result.stopping_times
        mean, half_width = mean_interval(times)
        paired = agent != "att" and "att" in results
        change = mean_interval(times - results["att"].stopping_times) if paired else (None, None)
        rows.append(
            {
                "agent": agent,
                "episodes": episodes,
                "mean_samples": mean,
                "half_width": half_width,
                "percentile_99": float(np.percentile(times, 99)),
                "errors": int(result.wrong.sum()),
                "error_rate": float(result.wrong.mean()),
                "truncated": int(result.truncated.sum()),
                "difference_from_att": change[0],
                "difference_half_width": change[1],
                "floor": floor or None,
                "ratio_to_floor": float(times[:counted].mean() / floor) if floor else None,
                "why_no_ratio": note,
                "usual_matching": _usual_matching(source, result),
            }
        )
    return rows
