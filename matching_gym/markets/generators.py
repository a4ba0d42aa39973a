"""Seeded generators of markets.

They draw from the package's own counter-based generator, so a key gives the same market under
every NumPy version. Arrays have a row for each market.
"""

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from .._compiler import threaded_entry
from ..core.families import FAMILIES
from ..core.hints import SIDES
from ..core.matching.acceptance import sort_best_first
from ..core.randomness import as_key
from ..core.state import Bools, Floats, Ints
from ..problem.seat_limits import Seating, check_acceptable, check_capacities
from . import tastes
from .market import Market
from .stability import deferred_acceptance
from .tastes import STRUCTURED_SPREAD

_RANKED_KINDS = ("random", "unique", "serial", "spc", "alpha", "distinct")
GAPLESS_KINDS = ("correlated", "camps", "factors")
KINDS = _RANKED_KINDS + GAPLESS_KINDS
_TAKE_SEATS = ("random", "serial", *GAPLESS_KINDS, "parts")
TASTE_OPTIONS = ("level", "spread", "correlation")
_TAKEN_BY = {
    "gap": _RANKED_KINDS,
    "means": _RANKED_KINDS,
    "level": GAPLESS_KINDS,
    "spread": GAPLESS_KINDS,
    "correlation": ("correlated",),
    "whole": ("parts",),
}
_DEFAULT_GAP = 0.5
# As shares of a range: the default gap, and the most that such gaps, or widened ones, may span.
_RANGE_GAP, _DEFAULT_SPAN, _WIDEST_SPAN = 0.1, 0.8, 0.9
# From the WPI market, as docs/reference/markets.md explains. The first two are shares of the scale.
_LEVEL, _SPREAD, _CORRELATION = 0.4, 0.2, (0.15, 0.98)
_OPEN_SCALE = 0.0, 10.0  # for the families whose rewards have no upper bound


@threaded_entry
def _assign_by_rank(scores: Floats, levels: Floats, keys: Floats, order: Ints, out: Floats) -> None:
    """In each last axis, give the r-th best score the r-th of `levels`."""
    size = scores.shape[2]
    for row in range(scores.shape[0]):
        for chooser in range(scores.shape[1]):
            for option in range(size):
                keys[option] = scores[row, chooser, option]
            sort_best_first(keys, order, 0, size)
            for rank in range(size):
                out[row, chooser, order[rank]] = levels[row, chooser, rank]


def _raise_diagonal(scores: Floats, beaten: Bools) -> None:
    """Swap scores within each row of each market so that its diagonal beats the marked ones."""
    markets, rows = np.arange(len(scores))[:, None], np.arange(min(scores.shape[1:]))
    rivals = (beaten | np.eye(*scores.shape[1:], dtype=np.bool_))[..., rows, :]
    best = np.where(rivals, scores[:, rows], -1.0).argmax(axis=2)
    own, other = (markets, rows, rows), (markets, rows, best)
    scores[own], scores[other] = scores[other], scores[own]


def _plant_diagonal(kind: str, scores: Floats, coins: Floats, shuffle: Floats) -> None:
    """Make the diagonal each market's one stable matching, in the way that `kind` names."""
    shape = coins.shape[1:]
    i, k = np.meshgrid(*map(np.arange, shape), indexing="ij")
    player_refuses, arm_refuses = k > i, i > k
    if kind == "distinct":
        player_refuses = arm_refuses = i != k
    elif kind == "alpha":
        # The arms get their own order of the matched pairs, with the unmatched last.
        turn = np.tile(np.arange(max(shape)) + 1.0, (len(coins), 1))
        turn[:, : min(shape)] = shuffle[:, : min(shape)]
        arm_refuses = turn[:, i] > turn[:, k]
        free = ~(player_refuses | arm_refuses)
        player_refuses = player_refuses | (free & (coins < 0.5))
        arm_refuses = arm_refuses | (free & (coins >= 0.5))
    _raise_diagonal(scores[:, 0], player_refuses)
    _raise_diagonal(scores[:, 1].mT, arm_refuses.mT)


def _make_unique(scores: Floats) -> None:
    """Raise players' arm-optimal partners until no other matching is stable."""
    seating = Seating.of(None, None, (scores.shape[1], scores.shape[2]))
    worst = deferred_acceptance(scores, "arms", seating)
    while ((best := deferred_acceptance(scores, "players", seating)) != worst).any():
        players = np.flatnonzero(best != worst)[::4]
        scores[0, players, worst[players]] = np.nextafter(scores[0, players, best[players]], 2.0)


@dataclasses.dataclass(frozen=True)
class MarketGenerator:
    """Draws markets of one size and structure. As `market=`, it gives each episode a new one.

    Args:
        kind: `random` (uniform preferences), `unique` (one stable matching), `serial` (the arms
            share one order), `spc` (sequential preference condition), `alpha` (alpha-condition),
            `distinct` (everyone's first choice is mutual), `correlated` (popularity plus fit),
            `camps` (also an affinity within hidden groups) or `factors` (also one of hidden
            traits). The last three have no least gap, so a certificate needs an epsilon.
        players, arms: The size; by default there are as many arms as players.
        gap: The smallest gap between neighbours in anyone's order. Gaps are uniform between it
            and twice it, or less where the means would leave their family's range.
        means: The means by rank, best first, in place of `gap`.
        family, sigma, bounds, capacities, acceptable: As for `Market`, and the same in every draw.
            With the last two, only `random`, `serial` and the kinds with no least gap apply.
        level, spread: For those kinds, in place of `gap`: the means' average and their standard
            deviation. By default the level is 0.4 of the way up the rewards' range, and the spread
            is 0.2 of it. Without a range they are 4 and 2, or 1.34 for `camps` and `factors`.
        correlation: For `correlated`, popularity's share of the means' variance: one number, or
            the players' and the arms'. By default (0.15, 0.98).
        hints: Give both sides hints, which have this correlation with their means. Two numbers are
            a range, from which each market's is drawn.
        hinted: The share of each side's pairs that have a hint; by default all.
        whole: Only for the generators that `Market.parts` makes.

    Example:
        >>> from matching_gym import MarketGenerator
        >>> MarketGenerator("correlated", players=24, arms=6, capacities=4).draw(seed=0)
        <Market 24x6, gaussian, sigma=1>
    """

    kind: str = "random"
    players: int = 5
    arms: int | None = None
    gap: float | None = None
    means: Sequence[float] | None = None
    family: str = "gaussian"
    sigma: float = 1.0
    bounds: tuple[float, float] | None = None
    capacities: ArrayLike | None = None
    acceptable: ArrayLike | None = None
    _: dataclasses.KW_ONLY
    level: float | None = None
    spread: float | None = None
    correlation: float | Sequence[float] | None = None
    hints: float | Sequence[float] | None = None
    hinted: float | None = None
    whole: Market | None = None

    def __post_init__(self) -> None:
        checks.choice("kind of generator", self.kind, KINDS + ("parts",) * (self.kind == "parts"))
        checks.choice("family", self.family, FAMILIES)
        checks.sigma(self.sigma)
        longest, seats = max(self.shape), check_capacities(self.capacities, self.shape[1])
        object.__setattr__(self, "bounds", checks.bounds(self.family, self.bounds))
        if self.capacities is not None:
            object.__setattr__(self, "capacities", tuple(seats.tolist()))
        if self.acceptable is not None:
            rows = check_acceptable(self.acceptable, self.shape).tolist()
            object.__setattr__(self, "acceptable", tuple(map(tuple, rows)))
        if (self.acceptable or (seats != 1).any()) and self.kind not in _TAKE_SEATS:
            raise ValueError(
                f"{self.kind!r} markets take no capacities or acceptable pairs; "
                "use 'random', 'serial', 'correlated', 'camps' or 'factors'"
            )
        for name, kinds in _TAKEN_BY.items():
            if getattr(self, name) is not None and self.kind not in kinds:
                raise ValueError(
                    f"{self.kind!r} markets take no {name}, which is for "
                    + checks.listing(map(repr, kinds))
                )
        self._check_hints()
        if self.kind == "parts":
            self._check_whole()
        elif self.kind in GAPLESS_KINDS:
            for name, value in zip(TASTE_OPTIONS, self._tastes(), strict=True):
                object.__setattr__(self, name, value)
        elif self.means is not None:
            if self.gap is not None:
                raise ValueError("give a generator either gap or means, not both")
            object.__setattr__(self, "means", checks.means_by_rank(self.means, longest))
        elif self.gap is not None:
            checks.number("gap", self.gap, 1 / checks.MAX_MAGNITUDE, checks.MAX_MAGNITUDE)
            low, high = checks.mean_range(self.family, self.bounds)
            if self.fits_a_range and (longest - 1) * self.gap > high - low:
                raise ValueError(
                    f"{longest} {self.family} means cannot be {self.gap} apart "
                    f"in [{low:g}, {high:g}]"
                )

    @property
    def fits_a_range(self) -> bool:
        return self.family in ("bernoulli", "bounded")

    def _check_hints(self) -> None:
        if self.hints is not None:
            if np.shape(self.hints) not in ((), (1,), (2,)):
                raise ValueError("hints is a correlation, or the lowest and the highest of a range")
            ends = [checks.number("hints", end, -1, 1) for end in np.broadcast_to(self.hints, 2)]
            object.__setattr__(self, "hints", (min(ends), max(ends)))
        if self.hinted is not None:
            if self.hints is None:
                raise ValueError("hinted is the share of the pairs with hints, so it needs hints")
            object.__setattr__(self, "hinted", checks.number("hinted", self.hinted, 0, 1))

    def _check_whole(self) -> None:
        whole = Market.from_dict(self.whole) if isinstance(self.whole, dict) else self.whole
        if not isinstance(whole, Market):
            raise ValueError("parts are of a whole market; make them with market.parts(...)")
        object.__setattr__(self, "whole", whole)
        if self.shape[0] > whole.shape[0] or self.shape[1] > whole.shape[1]:
            raise ValueError(f"{whole} has no parts of {self.shape[0]}x{self.shape[1]}")
        if not whole.acceptable.all():
            raise ValueError(
                "parts need a market in which every pair is acceptable, since all markets of an "
                "env share their acceptable pairs; give the others a low mean instead"
            )
        if whole.hinted and self.hints is not None:
            raise ValueError("parts keep their market's own hints, so they take no others")

    def _tastes(self) -> tuple[float, float, tuple[float, ...] | None]:
        """The level, the spread and any correlations, checked, and with their defaults."""
        low, high = checks.mean_range(self.family, self.bounds)
        start, end = (low, high) if self.fits_a_range else _OPEN_SCALE
        level = start + _LEVEL * (end - start) if self.level is None else self.level
        is_plain = self.kind == "correlated"
        usual = _SPREAD * (end - start) if is_plain or self.fits_a_range else STRUCTURED_SPREAD
        spread = usual if self.spread is None else self.spread
        correlation = _CORRELATION if self.correlation is None else self.correlation
        if np.shape(correlation) not in ((), (1,), (2,)):
            raise ValueError("correlation is one number, or two: the players' and the arms'")
        return (
            checks.number("level", level, low, high),
            checks.number("spread", spread, 0.0, high - low, strict=True),
            tuple(checks.shares("correlation", correlation, (2,)).tolist()) if is_plain else None,
        )

    @functools.cached_property
    def shape(self) -> tuple[int, int]:
        return checks.size(self.players, self.players if self.arms is None else self.arms)

    def __call__(self, rng: np.random.Generator) -> Market:
        return self.draw(int(rng.integers(2**63)))

    def draw(self, seed: int) -> Market:
        """The market that belongs to `seed`."""
        keys = np.array([as_key(checks.whole("seed", seed, 0))])
        return self.market_of(self.draw_tables(keys)[0])

    def market_of(self, tables: Floats) -> Market:
        hinted = self.whole.hinted if self.whole and self.hints is None else SIDES
        hints = dict(zip(SIDES, tables[2:], strict=False))
        return Market(
            tables[0],
            tables[1],
            self.family,
            self.sigma,
            ordinal=self.whole.ordinal if self.whole else (),
            bounds=self.bounds,
            capacities=self.capacities,
            acceptable=self.acceptable,
            player_hints=hints.get("players") if "players" in hinted else None,
            arm_hints=hints.get("arms") if "arms" in hinted else None,
        )

    def draw_tables(self, keys: Ints) -> Floats:
        """Each key's `Market.tables`: its means, and then any hints."""
        if self.whole and self.whole.hinted:
            return self._part_of_whole(self.whole.tables, keys)
        means = self.draw_means(keys)
        if not isinstance(self.hints, tuple):
            return means
        rumours = self.draw_means(tastes.keys_for(tastes.RUMOUR, keys))
        share = 1.0 if self.hinted is None else self.hinted
        return np.concatenate([means, tastes.hints_of(means, rumours, keys, self.hints, share)], 1)

    def draw_means(self, keys: Ints) -> Floats:
        """The means of each key's market, with shape (keys, 2, players, arms)."""
        players, arms = self.shape
        if self.whole:
            return self._part_of_whole(self.whole.means, keys)
        if self.kind in GAPLESS_KINDS:
            return self._gapless_means(keys)
        planted = self.kind not in ("random", "serial", "unique")
        size = (4 + planted) * players * arms
        noise = tastes.uniforms(keys, size + planted * (2 * players + arms))
        tables = noise[:, :size].reshape(len(keys), -1, players, arms)
        scores = tables[:, :2]
        if self.kind == "serial":
            scores[:, 1] = scores[:, 1, :, :1]
        elif self.kind == "unique":
            for own in scores:
                _make_unique(own)
        elif planted:
            rows, columns, turns = np.split(noise[:, size:], [players, players + arms], axis=1)
            _plant_diagonal(self.kind, scores, tables[:, 4], turns)
            scores = np.take_along_axis(scores, rows.argsort(kind="stable")[:, None, :, None], 2)
            scores = np.take_along_axis(scores, columns.argsort(kind="stable")[:, None, None], 3)
        means = np.empty(scores.shape)
        means[:, 0] = self._by_rank(scores[:, 0], tables[:, 2])
        means[:, 1] = self._by_rank(scores[:, 1].mT, tables[:, 3].mT).mT
        return means

    def _part_of_whole(self, tables: Floats, keys: Ints) -> Floats:
        players = tables.shape[1]
        order = tastes.uniforms(keys, sum(tables.shape[1:]))
        rows = order[:, :players].argsort(kind="stable")[:, : self.shape[0], None]
        columns = order[:, players:].argsort(kind="stable")[:, None, : self.shape[1]]
        return np.ascontiguousarray(tables[:, rows, columns].swapaxes(0, 1))

    def _gapless_means(self, keys: Ints) -> Floats:
        level, spread, correlation = self._tastes()
        low, high = checks.mean_range(self.family, self.bounds)
        if correlation is None:
            means = level + spread * tastes.structured(self.kind, keys, self.shape)
        else:
            means = level + spread * tastes.correlated(keys, self.shape, correlation)
        # Clipping would tie all the means beyond an end, so they are mirrored in it.
        while means.min() < low or means.max() > high:
            means = np.where(means < low, 2 * low - means, means)
            means = np.where(means > high, 2 * high - means, means)
        return means

    def _by_rank(self, scores: Floats, spacings: Floats) -> Floats:
        size = scores.shape[2]
        if self.means is not None:
            levels = np.broadcast_to(self.means[:size], scores.shape)
        elif self.fits_a_range:
            low, high = checks.mean_range(self.family, self.bounds)
            gap = (self.gap or 0) / (high - low) or min(_RANGE_GAP, _DEFAULT_SPAN / max(self.shape))
            spread = np.clip(_WIDEST_SPAN / (max(size - 1, 1) * gap) - 1, 0.0, 1.0)
            levels = np.cumsum(gap * (1 + spread * spacings), axis=2)
            centred = np.clip(levels + 0.5 - (levels[..., :1] + levels[..., -1:]) / 2, 0.0, 1.0)
            levels = np.minimum(low + (high - low) * centred[..., ::-1], high)
        else:
            levels = ((self.gap or _DEFAULT_GAP) * (1 + spacings)).cumsum(axis=2)[..., ::-1]
        # Plain copies, so that one compiled version serves every layout.
        means, keys, order = np.empty(scores.shape), np.empty(size), np.empty(size, np.int64)
        _assign_by_rank(scores.copy(), levels.copy(), keys, order, means)
        return means
