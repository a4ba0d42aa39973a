"""Markets with no least gap: a mean is a level, the partner's popularity, and the pair's fit."""

import dataclasses
from typing import Any

import numpy as np

from .. import checks
from ..core.state import Floats, Ints
from .drawing import fill_normal

# From the WPI market, as docs/reference/markets.md explains. The first two are shares of the scale.
_LEVEL, _SPREAD, _CORRELATION = 0.4, 0.2, (0.15, 0.98)
_OPEN_SCALE = 0.0, 10.0  # for the families whose rewards have no upper bound


@dataclasses.dataclass(frozen=True)
class Tastes:
    """The law of a `correlated` market's means, which all lie from `low` to `high`."""

    level: float
    spread: float
    correlation: tuple[float, ...]  # among the players, and among the arms
    low: float
    high: float

    @classmethod
    def of(
        cls, level: Any, spread: Any, correlation: Any, limits: tuple[float, float], is_scale: bool
    ) -> "Tastes":
        """Checked, with a default for each None."""
        start, end = limits if is_scale else _OPEN_SCALE
        level = start + _LEVEL * (end - start) if level is None else level
        spread = _SPREAD * (end - start) if spread is None else spread
        correlation = _CORRELATION if correlation is None else correlation
        if np.shape(correlation) not in ((), (1,), (2,)):
            raise ValueError("correlation is one number, or two: the players' and the arms'")
        return cls(
            checks.number("level", level, *limits),
            checks.number("spread", spread, 0.0, limits[1] - limits[0], strict=True),
            tuple(checks.shares("correlation", correlation, (2,)).tolist()),
            *limits,
        )

    def draw_means(self, keys: Ints, players: int, arms: int) -> Floats:
        noise = np.empty((len(keys), arms + players + 2 * players * arms))
        fill_normal(keys, noise)
        of_arms, of_players, fits = np.split(noise, [arms, arms + players], axis=1)
        shared = np.array(self.correlation)
        means = fits.reshape(len(keys), 2, players, arms) * np.sqrt(1 - shared)[:, None, None]
        means[:, 0] += np.sqrt(shared[0]) * of_arms[:, None, :]
        means[:, 1] += np.sqrt(shared[1]) * of_players[:, :, None]
        means = self.level + self.spread * means
        # Clipping would tie all the means beyond an end, so they are mirrored in it.
        while means.min() < self.low or means.max() > self.high:
            means = np.where(means < self.low, 2 * self.low - means, means)
            means = np.where(means > self.high, 2 * self.high - means, means)
        return means
