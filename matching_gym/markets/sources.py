"""Turns whatever `market=` was given into the market of each episode."""

import dataclasses
import warnings
from collections.abc import Callable
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from .. import checks, storage
from ..core.randomness import MARKET, episode_keys
from ..core.state import Floats, Ints
from ..errors import MarketWarning
from ..problem import Problem, settings_in
from .generators import GAPLESS_KINDS, KINDS, TASTE_OPTIONS, MarketGenerator
from .market import Market
from .named import MARKET_NAMES, named_market
from .ties import check_can_stop, refuse_tied_parts

Generator = Callable[[np.random.Generator], Market]
MarketLike = str | dict[str, Any] | Market | Generator

# These kinds can have several stable matchings. The others get a prefix, as some share their name
# with one of the paper's markets.
_SEVERAL_STABLE = "random", *GAPLESS_KINDS
GENERATOR_NAMES = {kind if kind in _SEVERAL_STABLE else f"random-{kind}": kind for kind in KINDS}


def resolve(market: MarketLike) -> Market | Generator:
    if isinstance(market, str):
        checks.choice("market", market, [*MARKET_NAMES, *GENERATOR_NAMES])
        if market in MARKET_NAMES:
            return named_market(market)
        return MarketGenerator(GENERATOR_NAMES[market])
    if isinstance(market, dict):
        if "format" in market:
            return Market.from_dict(market)
        with storage.naming("market, read as a generator's arguments", ValueError):
            generator = MarketGenerator(**{key: v for key, v in market.items() if key != "seed"})
            return generator.draw(market["seed"]) if "seed" in market else generator
    if isinstance(market, Market) or callable(market):
        return market
    raise ValueError(
        "market must be a name, a Market, or a function from a NumPy Generator to a Market, "
        f"not {type(market).__name__}"
    )


def fixed_market(market: MarketLike) -> Market:
    resolved = resolve(market)
    if not isinstance(resolved, Market):
        raise ValueError("this needs one market, not a generator; take one with its draw(seed)")
    return resolved


def describe(market: Market | MarketGenerator) -> dict[str, Any]:
    """The JSON form that `resolve` reads."""
    if isinstance(market, Market):
        return market.to_dict()
    # Training folders from before these options must resume.
    later = "bounds", "capacities", "acceptable", *TASTE_OPTIONS, "hints", "hinted", "whole"
    given = dataclasses.asdict(market) | {"whole": market.whole and market.whole.to_dict()}
    return {key: value for key, value in given.items() if value is not None or key not in later}


def _drawn(source: Market | Generator, key: int) -> Market:
    if isinstance(source, Market):
        return source
    if isinstance(source, MarketGenerator):
        return source.draw(key % 2**64)
    market = source(np.random.default_rng(key % 2**64))
    if not isinstance(market, Market):
        raise ValueError(f"the generator returned {type(market).__name__}, not a Market")
    return market


class MarketSource:
    """A fixed market or a generator, checked against the problem that it poses."""

    _carries_hints = False  # whether two tables of hints follow each episode's means

    def __init__(self, market: MarketLike, **settings: Any) -> None:
        self._source = resolve(market)
        self.is_fixed = isinstance(self._source, Market)
        example = _drawn(self._source, 0)
        self.problem = Problem.of(example, **settings)
        self._built_in = type(self._source) is MarketGenerator  # a subclass may draw otherwise
        # A built-in generator draws its hints even for a side that does not learn.
        self._carries_hints = bool(example.hinted if self._built_in else self.problem.hinted)
        # Random gaps are at most twice those of any other draw.
        fits = example.family in ("bernoulli", "bounded")
        self._in_range = fits or not checks.outside_support(example.family, 2 * example.means).any()
        self.draws_in_bulk = self._built_in and self._in_range
        kind = self._source.kind if isinstance(self._source, MarketGenerator) else None
        kind = None if self.problem.budget else kind  # a budget ends every episode
        has_several = kind in (*_SEVERAL_STABLE, "parts") and min(example.shape) > 1
        if has_several and self.problem.needs_unique_matching:
            raise ValueError(
                f"{kind} markets can have several stable matchings, on which the "
                f"{self.problem.stopping!r} rule may never stop; use stopping='mixture' or the "
                "'unique' generator"
            )
        if kind in GAPLESS_KINDS and self.problem.epsilon == 0:
            warnings.warn(
                f"{kind} markets have no least gap, so with epsilon = 0 some episodes take "
                "very long; set epsilon to the largest gain that does not matter",
                MarketWarning,
                stacklevel=2,
            )
        if kind and (whole := cast(MarketGenerator, self._source).whole):
            refuse_tied_parts(self.problem, whole)
        check_can_stop(self.problem, example)

    def _checked(self, market: Market, origin: str = "the generator gave") -> Market:
        problem = self.problem
        settings = settings_in(vars(problem))
        if Problem.of(market, rounds=problem.rounds, budget=problem.budget, **settings) != problem:
            raise ValueError(
                f"{origin} {market}, but all markets of an env must have the shape, family and "
                f"sigma of its first, {problem.shape, problem.family, problem.sigma}, and the same "
                "bounds, capacities, acceptable pairs and sides with hints"
            )
        check_can_stop(problem, market)
        return market

    def stand_in(self, market: MarketLike, seed: int, episode: int) -> Market:
        """Another market for this episode, or another generator's draw for it."""
        drawn = _drawn(resolve(market), int(episode_keys(seed, [episode], MARKET)[0]))
        return self._checked(drawn, "the reset chose")

    def market(self, seed: int, episode: int) -> Market:
        if isinstance(self._source, Market):
            return self._source
        market = _drawn(self._source, int(episode_keys(seed, [episode], MARKET)[0]))
        return market if self._built_in else self._checked(market)

    def draw(self, seeds: int | Ints, episodes: ArrayLike) -> tuple[Floats, list[Market] | None]:
        """Each episode's tables, or one row for a fixed market; and any `Market`s that it made."""
        if isinstance(self._source, Market):
            return self.tables_of(self._source)[None].copy(), [self._source]
        keys = episode_keys(seeds, episodes, MARKET)
        if isinstance(self._source, MarketGenerator) and self._built_in:
            tables = self._source.draw_tables(keys)
            if not self._in_range:  # some of its markets may be refused
                list(map(self._source.market_of, tables))
            return tables, None
        markets = [self._checked(_drawn(self._source, key)) for key in keys.tolist()]
        return np.array(list(map(self.tables_of, markets))), markets

    def tables_of(self, market: Market) -> Floats:
        if not self._carries_hints:
            return market.means
        if market.hinted:
            return market.tables
        return np.concatenate([market.means, np.full_like(market.means, np.nan)])

    def market_of(self, tables: Floats) -> Market:
        """The market of tables that `draw` gave without one."""
        return cast(MarketGenerator, self._source).market_of(tables)
