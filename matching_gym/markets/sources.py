"""Turns whatever `market=` was given into the market of each episode."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import checks, storage
from ..core.rewards import MARKET, episode_key
from ..core.state import view
from ..problem import Problem, state_at
from .enumeration import has_ties
from .generators import KINDS, MarketGenerator, as_key
from .market import Market
from .named import MARKET_NAMES, named_market
from .stability import has_one_stable_matching

Generator = Callable[[np.random.Generator], Market]
MarketLike = str | dict[str, Any] | Market | Generator

GENERATOR_NAMES = {kind if kind == "random" else f"random-{kind}": kind for kind in KINDS}


def resolve(market: MarketLike) -> Market | Generator:
    if isinstance(market, str):
        checks.choice("market", market, [*MARKET_NAMES, *GENERATOR_NAMES])
        if market in MARKET_NAMES:
            return named_market(market)
        return MarketGenerator(GENERATOR_NAMES[market])
    if isinstance(market, dict):
        if "format" in market:
            return Market.from_dict(market)
        with storage.naming("market, read as a generator's arguments"):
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
    return market.to_dict() if isinstance(market, Market) else dataclasses.asdict(market)


def _tied_challenges(problem: Problem, market: Market, reverse: bool) -> list[str]:
    """Challenges that no samples can clear, when ties go to the lower or to the higher index."""
    step = -1 if reverse else 1
    # Known ties of the arms always go to the lower index.
    rows, columns = slice(None, None, step if problem.two_sided else 1), slice(None, None, step)
    players, arms = market.player_names[rows], market.arm_names[columns]
    buffers = state_at(problem, market.means[:, rows, columns])
    arm_of, holder_of = view(buffers, "arm_of")[0], view(buffers, "holder_of")[0]
    means, ties = market.means[0, rows, columns], []
    for i, k in np.argwhere(view(buffers, "index").reshape(problem.shape) == 0):
        by_player = arm_of[i] >= 0 and means[i, arm_of[i]] == means[i, k]
        j, arm = (i, arm_of[i]) if by_player else (holder_of[k], k)
        ties.append(f"({players[j]}, {arms[arm]}) with ({players[i]}, {arms[k]})")
    return ties


def check_can_stop(problem: Problem, market: Market) -> None:
    if problem.epsilon == 0 and has_ties(market.means):
        ties = _tied_challenges(problem, market, reverse=False)
        if ties and _tied_challenges(problem, market, reverse=True):
            more = f" and {len(ties) - 5} more" if len(ties) > 5 else ""
            raise ValueError(
                "a tie makes stopping impossible. Tied (player, arm) pairs: "
                f"{'; '.join(ties[:5])}{more}. Set epsilon above 0 to ignore gains up to that size"
            )
    if problem.needs_unique_matching and not has_one_stable_matching(market.means):
        raise ValueError(
            f"the market has several stable matchings, on which the {problem.stopping!r} rule "
            "may never stop; use stopping='mixture'"
        )


class MarketSource:
    """A fixed market or a generator, checked against the problem that it poses."""

    def __init__(self, market: MarketLike, **settings: Any) -> None:
        self._source = resolve(market)
        self.is_fixed = isinstance(self._source, Market)
        example = self._draw(0)
        self.problem = Problem.of(example, **settings)
        self._built_in = isinstance(self._source, MarketGenerator)
        uniform = isinstance(self._source, MarketGenerator) and self._source.kind == "random"
        if uniform and self.problem.needs_unique_matching and min(example.shape) > 1:
            raise ValueError(
                "random markets can have several stable matchings, on which the "
                f"{self.problem.stopping!r} rule may never stop; use stopping='mixture' or the "
                "'unique' generator"
            )
        check_can_stop(self.problem, example)

    def _draw(self, key: int) -> Market:
        if isinstance(self._source, Market):
            return self._source
        if isinstance(self._source, MarketGenerator):
            return self._source.draw(key % 2**64)
        market = self._source(np.random.default_rng(key % 2**64))
        if not isinstance(market, Market):
            raise ValueError(f"the generator returned {type(market).__name__}, not a Market")
        return market

    def market(self, seed: int, episode: int) -> Market:
        market = self._draw(0 if self.is_fixed else episode_key(as_key(seed), episode, MARKET))
        if not (self.is_fixed or self._built_in):
            problem = self.problem
            expected = problem.shape, problem.family, problem.sigma
            if (market.shape, market.family, market.sigma) != expected:
                raise ValueError(
                    f"the generator gave {market}, but all its markets must have the shape, "
                    f"family and sigma of its first: {expected}"
                )
            check_can_stop(problem, market)
        return market
