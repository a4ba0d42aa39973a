"""The generators `camps` and `factors`, and parts of a market."""

import json

import numpy as np
import pytest

from matching_agents import evaluate
from matching_gym import Market, MarketGenerator
from matching_gym.markets.sources import describe, resolve

pytestmark = pytest.mark.core


def by_numpy(kind, markets, players, arms):
    rng = np.random.default_rng(0)
    if kind == "camps":
        of_players, of_arms = (rng.integers(3, size=(markets, n)) for n in (players, arms))
        affinity = 2.4 * (of_players[:, :, None] == of_arms[:, None]) - 0.8
    else:
        affinity = (
            0.8 * rng.normal(size=(markets, players, 2)) @ rng.normal(size=(markets, 2, arms))
        )
    means = 4 + affinity[:, None] + 0.4 * rng.normal(size=(markets, 2, players, arms))
    means[:, 0] += 0.6 * rng.normal(size=(markets, 1, arms))
    means[:, 1] += 0.6 * rng.normal(size=(markets, players, 1))
    return means


def moments(means):
    """The last is 0 unless three pairs of a rectangle tell about the fourth."""
    own, other = (means - 4).swapaxes(0, 1)
    corners = own[:, 0, 0] * own[:, 0, 1] * own[:, 1, 0] * own[:, 1, 1]
    products = (
        own,
        own**2,
        own**3,
        own * other,
        own[:, 0] * own[:, 1],
        other[..., 0] * other[..., 1],
    )
    return [product.mean() for product in (*products, corners)]


@pytest.mark.parametrize("kind", ["camps", "factors"])
def test_the_means_follow_the_stated_law(kind):
    drawn = MarketGenerator(kind, 3, 2).draw_means(np.arange(200_000))
    assert moments(drawn) == pytest.approx(moments(by_numpy(kind, 200_000, 3, 2)), abs=0.06)
    assert moments(drawn)[-1] > 0.8


@pytest.mark.parametrize("kind", ["camps", "factors"])
def test_they_take_seats_and_ratings(kind):
    generator = MarketGenerator(kind, 9, 3, family="bounded", bounds=(1, 5), capacities=3)
    market = generator.draw(0)
    assert 1 <= market.means.min() < market.means.max() <= 5 and market.capacities.sum() == 9
    assert resolve(json.loads(json.dumps(describe(generator)))) == generator
    with pytest.raises(ValueError, match="take no correlation"):
        MarketGenerator(kind, correlation=0.5)


NUMBERED = 100 * np.arange(12)[:, None] + np.arange(6)
WHOLE = Market(NUMBERED, -NUMBERED, sigma=2, capacities=4, arm_hints=NUMBERED + 0.5)


def test_a_part_has_some_players_and_arms_of_the_whole_and_all_are_equally_likely():
    parts = [WHOLE.parts(4, 2).draw(seed) for seed in range(600)]
    players = np.array([part.player_means[:, 0] // 100 for part in parts], int)
    arms = np.array([part.player_means[0] % 100 for part in parts], int)
    for part, rows, columns in zip(parts, players, arms, strict=True):
        assert len(set(rows)) == 4 and len(set(columns)) == 2 and part.player_hints is None
        assert np.array_equal(part.means, WHOLE.means[:, rows][:, :, columns])
        assert np.array_equal(part.arm_hints, part.player_means + 0.5)
    assert all(abs(np.bincount(own.ravel()) - 200).max() < 45 for own in (players, arms))
    assert parts[0].sigma == 2 and parts[0].capacities.tolist() == [4, 4]  # two seats a player


def test_parts_are_stored_and_played_like_any_generator(uncompiled):
    generator = WHOLE.parts(3, 2, capacities=[2, 1])
    results = [
        evaluate("uniform", market, True, budget=7, episodes=3).instability
        for market in (generator, json.loads(json.dumps(describe(generator))))
    ]
    assert np.array_equal(*results)


@pytest.mark.parametrize(
    "make, words",
    [
        (lambda: WHOLE.parts(13, 2), "no parts of 13x2"),
        (lambda: WHOLE.parts(3, 2, hints=0.5), "own hints"),
        (lambda: Market(NUMBERED, NUMBERED, acceptable=NUMBERED > 0).parts(3), "acceptable"),
        (
            lambda: evaluate("att", Market(NUMBERED // 2, NUMBERED).parts(2)),
            "whole market has tied",
        ),
        (lambda: MarketGenerator("parts"), r"market\.parts"),
    ],
)
def test_parts_that_cannot_be_made_are_refused(make, words):
    with pytest.raises(ValueError, match=words):
        make()
