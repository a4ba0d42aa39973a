import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from matching.games import StableMarriage
from support import reference
from support.families import slow_unless_gaussian

from matching_gym import Market, MarketGenerator, MatchingMarketEnv, Problem, named_market

SHAPES = st.tuples(st.just(2), st.integers(1, 5), st.integers(1, 5))
TIED = arrays(float, SHAPES, elements=st.integers(0, 4), fill=st.nothing())
STRICT = st.builds(
    lambda s, seed: np.random.default_rng(seed).random(s), SHAPES, st.integers(0, 999)
)


@given(STRICT)
def test_deferred_acceptance_gives_the_extremes_of_brute_force(means):
    market, stable = Market(*means), np.array(reference.stable_matchings(*means))
    payoffs = np.where(stable >= 0, means[0][np.arange(means.shape[1]), stable], 0).sum(axis=1)
    assert market.deferred_acceptance("players").tolist() == stable[payoffs.argmax()].tolist()
    assert market.deferred_acceptance("arms").tolist() == stable[payoffs.argmin()].tolist()


@given(TIED)
def test_ties_go_to_the_lower_index(means):
    assert Market(*means).deferred_acceptance().tolist() == reference.arm_proposing(*means).tolist()


@pytest.mark.parametrize("size", [3, 12, 40])
@pytest.mark.parametrize("side, optimal", [("players", "suitor"), ("arms", "reviewer")])
def test_deferred_acceptance_agrees_with_the_matching_package(size, side, optimal):
    market = MarketGenerator("random", size).draw(size)
    lists = [dict(enumerate(np.argsort(-t).tolist())) for t in (market.means[0], market.means[1].T)]
    solution = StableMarriage.create_from_dictionaries(*lists).solve(optimal)
    expected = {player.name: arm.name for player, arm in solution.items()}
    assert dict(enumerate(market.deferred_acceptance(side))) == expected


@given(STRICT | TIED, st.sampled_from([0, 0.2, 1]), st.booleans())
def test_stable_matchings_and_blocking_pairs_agree_with_brute_force(means, epsilon, two_sided):
    market, options = Market(*means), {"epsilon": epsilon, "two_sided": two_sided}
    found = sorted(map(tuple, market.stable_matchings(**options)))
    assert found == reference.stable_matchings(*means, **options)
    for matching in reference.all_matchings(*market.shape)[::7]:
        expected = reference.blocking_pairs(*means, matching, **options)
        assert market.blocking_pairs(matching, **options) == expected


def independent_swaps(blocks, noise=0.0):
    """A market with 2 ** blocks stable matchings. Without noise it has ties."""
    means = np.array([np.kron(np.eye(blocks), t) for t in ([[2, 1], [1, 2]], [[1, 2], [2, 1]])])
    return Market(*(means + noise * np.random.default_rng(0).random(means.shape)))


@pytest.mark.parametrize("shape", [(25, 25), (24, 25), (25, 24)])
def test_rotations_and_the_search_agree_beyond_brute_force(shape):
    for market in map(MarketGenerator("random", *shape).draw, range(10)):
        rotations, search = (market.stable_matchings(epsilon=e).tolist() for e in (0, 1e-9))
        assert sorted(rotations) == sorted(search)


@pytest.mark.parametrize("noise", [0, 0.1])
def test_enumeration_has_a_limit(noise):
    assert len(independent_swaps(9, noise).stable_matchings()) == 512
    with pytest.raises(ValueError, match="more than 1,000 stable matchings"):
        independent_swaps(10, noise).stable_matchings()


def peels(mu, eta, matching, both):
    """Whether matched pairs can be removed one by one, each a top choice of what is left."""
    mu, eta, left = mu.copy(), eta.copy(), {(i, k) for i, k in enumerate(matching) if k >= 0}
    while tops := [
        (i, k) for i, k in left if mu[i].argmax() == k and (not both or eta[:, k].argmax() == i)
    ]:
        i, k = tops[0]
        mu[:, k] = eta[i] = -np.inf
        left.remove((i, k))
    return not left


@pytest.mark.parametrize("kind", ["unique", "serial", "spc", "alpha", "distinct"])
@pytest.mark.parametrize("shape", [(5, 5), (3, 6), (6, 3), (30, 30)])
def test_generators_have_their_structure(kind, shape):
    for seed in range(15):
        market = MarketGenerator(kind, *shape).draw(seed)
        mu, eta = market.means
        matching, holders = reference.arm_proposing(mu, eta), reference.arm_proposing(eta.T, mu.T)
        matched = [(i, k) for i, k in enumerate(matching) if k >= 0]
        assert all(holders[k] == i for i, k in matched)
        if kind == "serial":
            assert (eta.argsort(axis=0) == eta.argsort(axis=0)[:, :1]).all()
        elif kind == "distinct":
            assert all(mu[i].argmax() == k and eta[:, k].argmax() == i for i, k in matched)
        elif kind == "spc":
            assert peels(mu, eta, matching, both=True)
        elif kind == "alpha":
            assert peels(mu, eta, matching, False) and peels(eta.T, mu.T, holders, False)


def test_alpha_markets_go_beyond_spc():
    markets = map(MarketGenerator("alpha", 8).draw, range(60))
    assert not all(peels(*m.means, m.deferred_acceptance(), both=True) for m in markets)


@pytest.mark.parametrize(
    "family", slow_unless_gaussian(["gaussian", "bernoulli", "poisson", "exponential"])
)
def test_generators_are_seeded_and_keep_their_gap(family):
    generator = MarketGenerator("random", 4, 6, gap=0.15, family=family)
    market = generator.draw(3)
    assert market == generator.draw(3) != generator.draw(4)
    assert generator(np.random.default_rng(1)) == generator(np.random.default_rng(1))
    for table in market.player_means, market.arm_means.T:
        assert 0.15 <= np.diff(np.sort(table)).min() <= np.diff(np.sort(table)).max() <= 0.3


def test_json_round_trip(tmp_path):
    market = Market([[0.1, 1 / 3]], [[0, 1]], "bernoulli", player_names=["Zoë"], arm_names="=a")
    market.save(path := tmp_path / "market.json")
    assert Market.load(path) == market
    path.write_text(json.dumps(market.to_dict() | {"version": 99}))
    with pytest.raises(ValueError, match="version 3"):
        Market.load(path)


def test_a_market_owns_its_means():
    means = np.eye(2)
    market = Market(means, means)
    means[0, 0] = 5
    assert market.player_means[0, 0] == 1
    with pytest.raises(ValueError, match="read-only"):
        market.player_means[0, 0] = 5


ONE = [[1, 2]]
HUGE = np.broadcast_to(0.0, (10**6, 10**6))


@pytest.mark.parametrize(
    "make, cause",
    [
        (lambda: Market([[1, 2], [3]], ONE), "ragged"),
        (lambda: Market(ONE, [[1], [2]]), "shape"),
        (lambda: Market([1, 2], [1, 2]), "table"),
        (lambda: Market([[]], [[]]), "number of arms"),
        (lambda: Market([["1", "2"]], ONE), "real numbers"),
        (lambda: Market([[1, np.nan]], ONE), r"player_means\[0, 1\] is NaN"),
        (lambda: Market(ONE, [[np.inf, 1]]), r"arm_means\[0, 0\] is inf"),
        (lambda: Market(ONE, ONE, "bernoulli"), r"\[0, 1\].*bernoulli"),
        (lambda: Market([[-1, 1]], ONE, "poisson"), "poisson"),
        (lambda: Market([[0, 1]], ONE, "exponential"), "exponential"),
        (lambda: Market(ONE, ONE, "normal"), "gaussian, bernoulli, poisson, exponential"),
        (lambda: Market(ONE, ONE, sigma=0), "sigma"),
        (lambda: Market(ONE, ONE, arm_names="aa"), "repeats 'a'"),
        (lambda: Market(HUGE, HUGE), "limit is 2,000,000"),
        (lambda: MarketGenerator(players=10**6), "limit is 2,000,000"),
        (lambda: MarketGenerator(gap=0.5, family="bernoulli"), "cannot be 0.5 apart"),
        (lambda: MarketGenerator(means=[1, 2, 3, 4, 5]), "decreasing"),
        (lambda: named_market("other"), "distinct, serial, spc"),
        (lambda: named_market("spc").blocking_pairs([0, 0, 1, 2, 3]), "two players"),
        (lambda: named_market("spc").blocking_pairs([0, 9, 1, 2, 3]), "range"),
        (lambda: Problem(2, 2, delta=1), "delta"),
        (lambda: Problem(2, 2, delta=np.nan), "delta"),
        (lambda: Problem(2, 2, epsilon=-1), "epsilon"),
        (lambda: Problem(2, 2, two_sided="no"), "two_sided"),
        (lambda: Problem(2, 2, epsilon=1, stopping="paper"), "mixture"),
        (
            lambda: MatchingMarketEnv(stopping="glr"),
            "mixture, verify, verify2, paper, heuristic, paper-table",
        ),
        (lambda: MatchingMarketEnv(independent_swaps(1), stopping="paper"), "several.*mixture"),
        (lambda: MatchingMarketEnv("random", stopping="paper"), "several.*mixture"),
        (lambda: MatchingMarketEnv(Market([[1, 1]], ONE)), r"tie.*\(0, 0\) with \(0, 1\).*epsilon"),
        (
            lambda: MatchingMarketEnv(Market([[1], [2]], [[3], [3]]), True),
            r"\(0, 0\) with \(1, 0\)",
        ),
    ],
)
def test_bad_input_names_its_cause(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()


def test_ties_that_do_not_matter_are_accepted():
    assert MatchingMarketEnv(Market([[2, 1, 1]], [[0, 0, 0]]), True).problem.shape == (1, 3)
    assert MatchingMarketEnv(Market([[1], [2]], [[3], [3]])).problem.shape == (2, 1)
