"""Seeded generators of markets.

They draw from the package's own counter-based generator, so a key gives the same market under
every NumPy version.
"""

import dataclasses
from collections.abc import Sequence

import numpy as np

from .. import checks
from ..core.families import FAMILIES
from ..core.rewards import fill_uniform
from ..core.state import Bools, Floats
from .market import Market
from .stability import deferred_acceptance

KINDS = ("random", "unique", "serial", "spc", "alpha", "distinct")


def as_key(seed: int) -> int:
    """A seed's lowest 64 bits, as the signed integer that compiled code takes."""
    return (int(seed) + 2**63) % 2**64 - 2**63


def _raise_diagonal(scores: Floats, beaten: Bools) -> None:
    """Swap scores within each row so that its diagonal entry beats the marked ones."""
    rows = np.arange(min(scores.shape))
    rivals = (beaten | np.eye(*scores.shape, dtype=np.bool_))[rows]
    best = np.where(rivals, scores[rows], -1.0).argmax(axis=1)
    scores[rows, rows], scores[rows, best] = scores[rows, best], scores[rows, rows]


def _plant_diagonal(kind: str, scores: Floats, coins: Floats, shuffle: Floats) -> None:
    """Make the diagonal the one stable matching, in the way that `kind` names."""
    i, k = np.meshgrid(*map(np.arange, coins.shape), indexing="ij")
    player_refuses, arm_refuses = k > i, i > k
    if kind == "distinct":
        player_refuses = arm_refuses = i != k
    elif kind == "alpha":
        # The arms get their own order of the matched pairs, with the unmatched last.
        turn = np.arange(max(coins.shape), dtype=np.float64) + 1
        turn[: min(coins.shape)] = shuffle[: min(coins.shape)]
        arm_refuses = turn[i] > turn[k]
        free = ~(player_refuses | arm_refuses)
        player_refuses = player_refuses | (free & (coins < 0.5))
        arm_refuses = arm_refuses | (free & (coins >= 0.5))
    _raise_diagonal(scores[0], player_refuses)
    _raise_diagonal(scores[1].T, arm_refuses.T)


def _make_unique(scores: Floats) -> None:
    """Raise players' arm-optimal partners until no other matching is stable."""
    worst = deferred_acceptance(scores, "arms")
    while ((best := deferred_acceptance(scores, "players")) != worst).any():
        players = np.flatnonzero(best != worst)[::4]
        scores[0, players, worst[players]] = np.nextafter(scores[0, players, best[players]], 2.0)


@dataclasses.dataclass(frozen=True)
class MarketGenerator:
    """Draws markets of one size and structure. As `market=`, it gives each episode a new one.

    Args:
        kind: `random` (uniform preferences), `unique` (one stable matching), `serial` (the arms
            share one order), `spc` (sequential preference condition), `alpha` (alpha-condition)
            or `distinct` (everyone's first choice is mutual).
        players, arms: The size; by default there are as many arms as players.
        gap: The smallest gap between neighbours in anyone's order. Gaps are uniform between it
            and twice it, or less where Bernoulli means would leave [0, 1].
        means: The means by rank, best first, in place of `gap`.
        family, sigma: As for `Market`.
    """

    kind: str = "random"
    players: int = 5
    arms: int | None = None
    gap: float | None = None
    means: Sequence[float] | None = None
    family: str = "gaussian"
    sigma: float = 1.0

    def __post_init__(self) -> None:
        checks.choice("kind of generator", self.kind, KINDS)
        checks.choice("family", self.family, FAMILIES)
        checks.sigma(self.sigma)
        longest = max(self.shape)
        if self.means is not None:
            if self.gap is not None:
                raise ValueError("give a generator either gap or means, not both")
            object.__setattr__(self, "means", checks.means_by_rank(self.means, longest))
        elif self.gap is not None:
            checks.number("gap", self.gap, 1 / checks.MAX_MAGNITUDE, checks.MAX_MAGNITUDE)
            if self.family == "bernoulli" and (longest - 1) * self.gap > 1:
                raise ValueError(f"{longest} bernoulli means cannot be {self.gap} apart in [0, 1]")

    @property
    def shape(self) -> tuple[int, int]:
        return checks.size(self.players, self.players if self.arms is None else self.arms)

    def __call__(self, rng: np.random.Generator) -> Market:
        return self.draw(int(rng.integers(2**63)))

    def draw(self, seed: int) -> Market:
        """The market that belongs to `seed`."""
        players, arms = self.shape
        noise = np.empty(5 * players * arms + 2 * players + arms)
        fill_uniform(as_key(checks.whole("seed", seed, 0)), noise)
        tables = noise[: 5 * players * arms].reshape(5, players, arms)
        scores, spacings, coins = tables[:2], tables[2:4], tables[4]
        shuffles = noise[tables.size :]
        if self.kind == "serial":
            scores[1] = scores[1, :, :1]
        elif self.kind == "unique":
            _make_unique(scores)
        elif self.kind != "random":
            _plant_diagonal(self.kind, scores, coins, shuffles[players + arms :])
            scores = scores[:, shuffles[:players].argsort(kind="stable")]
            scores = scores[:, :, shuffles[players : players + arms].argsort(kind="stable")]
        player_means = self._means_by_rank(scores[0], spacings[0])
        arm_means = self._means_by_rank(scores[1].T, spacings[1].T).T
        return Market(player_means, arm_means, self.family, self.sigma)

    def _means_by_rank(self, scores: Floats, spacings: Floats) -> Floats:
        ranks = (-scores).argsort(axis=1, kind="stable").argsort(axis=1, kind="stable")
        if self.means is not None:
            return np.take(self.means, ranks)
        if self.family == "bernoulli":
            gap = self.gap or min(0.1, 0.8 / max(self.shape))
            spread = np.clip(0.9 / (max(scores.shape[1] - 1, 1) * gap) - 1, 0.0, 1.0)
            levels = np.cumsum(gap * (1 + spread * spacings), axis=1)
            levels = np.clip(levels + 0.5 - (levels[:, :1] + levels[:, -1:]) / 2, 0.0, 1.0)
        else:
            levels = np.cumsum((self.gap or 0.5) * (1 + spacings), axis=1)
        return np.take_along_axis(levels[:, ::-1], ranks, axis=1)
