"""The generator of markets with no least gap."""

import json
import warnings

import numpy as np
import pytest

from matching_gym import Market, MarketGenerator, MatchingMarketEnv, MatchingMarketVectorEnv
from matching_gym.core.families import FAMILIES
from matching_gym.markets.sources import describe, resolve

pytestmark = pytest.mark.core


def mean_correlation(rows):
    return np.corrcoef(rows)[np.triu_indices(len(rows), 1)].mean()


@pytest.mark.parametrize(
    ("options", "level", "spread", "shares"),
    [
        ({}, 4, 2, (0.15, 0.98)),
        ({"level": -3, "spread": 0.5, "correlation": 0.4}, -3, 0.5, (0.4, 0.4)),
        ({"correlation": (1, 0)}, 4, 2, (1, 0)),
    ],
)
def test_the_means_have_the_stated_law(options, level, spread, shares):
    means = MarketGenerator("correlated", 600, 700, **options).draw(0).means
    for choosers, share in zip((means[0], means[1].T), shares, strict=True):
        assert choosers.mean() == pytest.approx(level, abs=0.12 * spread)
        assert choosers.std() == pytest.approx(spread, rel=0.08)
        assert mean_correlation(choosers) == pytest.approx(share, abs=0.04)


@pytest.mark.parametrize("name", FAMILIES)
def test_means_stay_in_range_and_never_tie(name):
    bounds = (1, 10) if name == "bounded" else None
    spread = {"bernoulli": 0.9, "bounded": 8}.get(name, 6)  # so that many pass an end
    generator = MarketGenerator("correlated", 30, 20, family=name, bounds=bounds, spread=spread)
    market = generator.draw(1)  # a Market refuses means out of range
    assert len(np.unique(market.means)) == market.means.size
    assert np.diff(np.sort(market.player_means)).min() < spread / 100
    assert market == generator.draw(1) != generator.draw(2)
    assert resolve(json.loads(json.dumps(describe(generator)))) == generator


def test_single_and_vector_envs_draw_the_same_markets_with_seats_and_lists():
    lists = np.arange(18).reshape(6, 3) % 4 > 0
    generator = MarketGenerator("correlated", 6, 3, capacities=[3, 0, 2], acceptable=lists)
    single = MatchingMarketEnv(generator, epsilon=1)
    vector = MatchingMarketVectorEnv(2, generator, epsilon=1)
    single.reset(seed=5), vector.reset(seed=4)
    assert np.array_equal(single.episodes.truths[0], vector.episodes.truths[1])
    assert single.market.capacities.tolist() == [3, 0, 2]
    assert np.array_equal(single.market.acceptable, lists)


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("correlated", {"gap": 1}, "take no gap"),
        ("correlated", {"means": [5, 4, 3, 2, 1]}, "take no means"),
        ("random", {"spread": 1}, "take no spread"),
        ("correlated", {"spread": 0}, "spread must be"),
        ("correlated", {"level": 2, "family": "bernoulli"}, r"level must be a number in \[0, 1\]"),
        ("correlated", {"correlation": -0.1}, "correlation must be"),
        ("correlated", {"correlation": [0, 0, 0]}, "correlation is one number, or two"),
    ],
)
def test_bad_options_are_named(kind, options, message):
    with pytest.raises(ValueError, match=message):
        MarketGenerator(kind, **options)


def test_it_asks_for_an_epsilon():
    with pytest.warns(UserWarning, match="no least gap"):
        MatchingMarketEnv("correlated")
    with warnings.catch_warnings(action="error"):
        MatchingMarketEnv("correlated", epsilon=0.5)
    with pytest.raises(ValueError, match="correlated markets can have several"):
        MatchingMarketEnv("correlated", stopping="paper")


def test_the_command_passes_the_options_on(cli):
    options = "--size 6x2 --capacities 3 --level 6 --spread 1.5 --correlation 0.2 0.6 --draw 3"
    cli(f"market --market correlated {options} --save drawn.json")
    expected = MarketGenerator(
        "correlated", 6, 2, capacities=3, level=6, spread=1.5, correlation=(0.2, 0.6)
    )
    assert Market.load("drawn.json") == expected.draw(3)
    assert "--level applies only to --market correlated" in cli("market --level 3", fails=True)
