"""Several agents on the same episodes of one setting, beside those episodes' floor."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from matching_gym import lower_bound
from matching_gym.core.state import Floats
from matching_gym.markets.sources import MarketSource

from ..loading import wrappers_among_others
from .evaluation import evaluate
from .outcome import Evaluation, mean_interval, percentile

ASYMPTOTIC_NOTE = "with several correct answers the floor is only asymptotic: it holds as δ → 0"
NOTHING_TO_LEARN = "the floor is 0: no pair could block, so there is nothing to learn"
# Each market's floor is a lower bound to solve, so the ratio uses only the first episodes of a
# generator: at most so many, with at most so many pairs between them.
_FLOOR_EPISODES, _FLOOR_PAIRS = 200, 50_000
TRIED_EPISODES, TRIED_STEPS = 2, 101  # of each setting, before a long run
_ROUNDS_EFFORT = 5  # a floor in rounds counts as so many


def episode_floors(source: MarketSource, seed: int, episodes: range) -> tuple[Floats, bool]:
    """The floors, and whether any of them is only asymptotic."""
    problem = source.problem
    if problem.goal != "stable":
        raise ValueError(f"no floor is known for the goal {problem.goal}")
    bounds = [
        lower_bound(
            source.market(seed, number),
            problem.two_sided,
            epsilon=problem.epsilon,
            rounds=problem.rounds,
        )
        for number in (episodes[:1] if source.is_fixed else episodes)
    ]
    floors = np.resize([bound.floor(problem.delta) for bound in bounds], len(episodes))
    return floors, any(bound.asymptotic_only for bound in bounds)


def _mean_floor(source: MarketSource, seed: int, episodes: int) -> tuple[int, dict[str, Any]]:
    """The number of episodes that the floor is for, and the floor as part of a row."""
    effort = _ROUNDS_EFFORT if source.problem.rounds else 1
    affordable = min(_FLOOR_PAIRS // source.problem.pairs, _FLOOR_EPISODES // effort)
    counted = episodes if source.is_fixed else min(episodes, affordable)
    floor, asymptotic = 0.0, False
    note = f"beyond {_FLOOR_PAIRS:,} pairs the floor is left to the bound command"
    if affordable:
        try:
            floors, asymptotic = episode_floors(source, seed, range(counted))
            floor, note = float(floors.mean()), NOTHING_TO_LEARN
        except ValueError as error:
            note = str(error)
    why_not = None if floor else note
    return counted, {"floor": floor or None, "asymptotic_only": asymptotic, "why_no_ratio": why_not}


def _usual_matching(source: MarketSource, result: Evaluation) -> dict[str, str | None] | None:
    if not source.is_fixed or result.truncated.all():
        return None
    market = source.market(0, 0)
    matchings, counts = np.unique(result.matchings[~result.truncated], axis=0, return_counts=True)
    arms = [market.arm_names[k] if k >= 0 else None for k in matchings[counts.argmax()]]
    return dict(zip(market.player_names, arms, strict=True))


def _options_of(agent: str, options: dict[str, Any]) -> dict[str, Any]:
    return options | {"wrappers": wrappers_among_others(agent, options.get("wrappers"))}


def try_out(agent: str, env: dict[str, Any], **options: Any) -> None:
    """Play a few steps, so that what an agent cannot play is refused before anything is run."""
    limit = env["budget"] or TRIED_STEPS
    short: dict[str, Any] = {"episodes": TRIED_EPISODES, "max_episode_steps": limit, "workers": 1}
    evaluate(agent, progress=False, **env, **_options_of(agent, options) | short)


def compare(
    agents: Sequence[str], env: dict[str, Any], episodes: int, seed: int, title: str, **options: Any
) -> Iterator[dict[str, Any]]:
    """A row for each agent, as it finishes. ATT goes first, since the others are set against it.

    `env` holds the environment's arguments, and `options` `evaluate`'s. An empty `title` turns
    the progress bar off.
    """
    source, att, floor = MarketSource(**env), None, None
    budget = source.problem.budget
    for agent in sorted(agents, key=lambda name: name != "att"):
        progress = title and f"{title}, {agent}"
        own = _options_of(agent, options)
        result = evaluate(agent, episodes=episodes, seed=seed, progress=progress, **env, **own)
        costs = result.instability if budget else result.stopping_times
        mean, half_width = mean_interval(costs)
        change = (None, None) if att is None else mean_interval(costs - att)
        att = costs if agent == "att" else att
        row = {
            "agent": agent,
            "episodes": episodes,
            "mean_samples": float(result.samples.mean()) if source.problem.rounds else mean,
            "half_width": half_width,
            "percentile_99": float(percentile(costs, 99)),
            "truncated": int(result.truncated.sum()),
            "difference_from_att": change[0],
            "difference_half_width": change[1],
            "usual_matching": _usual_matching(source, result),
        }
        if budget:
            yield row | {
                "budget": budget,
                "mean_samples": float(result.samples.mean()),
                "mean_instability": mean,
                "unstable": int(result.wrong.sum()),
                "answer": "policy" if result.own_answer.any() else "env",
                "mean_env_instability": float(result.env_instability.mean()),
            }
            continue
        counted, bound = floor = floor or _mean_floor(source, seed, episodes)
        yield {
            **bound,
            **row,
            **({"mean_rounds": mean} if source.problem.rounds else {}),
            "errors": int(result.wrong.sum()),
            "error_rate": None if result.truncated.all() else float(result.wrong.mean()),
            "ratio_to_floor": bound["floor"] and float(costs[:counted].mean() / bound["floor"]),
        }
