"""A benchmark task, and the ways to give its market."""

import dataclasses
from typing import Any, cast

SUITE_VERSION = 1


@dataclasses.dataclass(frozen=True)
class Task:
    """A market or generator with its settings. Episode n is episode n of `seed`.

    Example:
        >>> from matching_gym.suite import TASKS
        >>> task = TASKS["serial-two"]
        >>> task.env_id, task.delta
        ('MatchingSuite/serial-two-v1', 0.001)
    """

    name: str
    market: str | dict[str, Any]
    two_sided: bool
    delta: float
    step_limit: int
    seed: int
    # The standard track's tasks all have these values, and other tracks make them fields.
    epsilon, goal, rounds, reference = 0.0, "stable", False, cast(float | None, None)
    budget = cast(int | None, None)

    @property
    def env_id(self) -> str:
        return f"MatchingSuite/{self.name}-v{SUITE_VERSION}"

    @property
    def env_arguments(self) -> dict[str, Any]:
        return {"market": self.market, "two_sided": self.two_sided, "delta": self.delta}


def fresh(kind: str, players: int, arms: int, **options: Any) -> dict[str, Any]:
    """A new market for each episode."""
    return {"kind": kind, "players": players, "arms": arms, **options}


def frozen(kind: str, players: int, arms: int, **options: Any) -> dict[str, Any]:
    """One market for all episodes: the generator's draw 0."""
    return fresh(kind, players, arms, seed=0, **options)


def given(player_means: Any, arm_means: Any, family: str = "gaussian") -> dict[str, Any]:
    means = {"player_means": player_means, "arm_means": arm_means}
    return {"format": "matching-gym/market", "version": 1, "family": family, "sigma": 1.0, **means}
