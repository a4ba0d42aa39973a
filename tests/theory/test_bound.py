import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import minimize
from support import reference
from support.families import slow_unless_gaussian

from matching_gym import Market, MarketGenerator, lower_bound, top_two_bound

FAMILIES = ["gaussian", "bernoulli", "poisson", "exponential"]


def challenges(market, matching, two_sided, epsilon=0.0):
    """For each challenge, its comparisons as (table, leader, challenger)."""
    mu, eta = market.means
    holder = {k: i for i, k in enumerate(matching) if k >= 0}
    for i, k in np.ndindex(market.shape):
        if k == matching[i] or not two_sided and k in holder and eta[holder[k], k] >= eta[i, k]:
            continue
        sides = [(mu, (i, matching[i]))] * int(matching[i] >= 0)
        sides += [(eta, (holder[k], k))] if two_sided and k in holder else []
        yield [(t, leader, (i, k)) for t, leader in sides if t[leader] + epsilon > t[i, k]]


def conic_index(family, a, n_a, b, n_b):
    """The index as a concave expression of the two counts."""
    n, total = n_a + n_b, n_a * a + n_b * b
    if family == "gaussian":
        return cp.harmonic_mean(cp.hstack([n_a, n_b])) * (a - b) ** 2 / 4
    if family == "exponential":
        return -cp.rel_entr(n, total) - n_a * np.log(a) - n_b * np.log(b)
    index = n_a * a * np.log(a) + n_b * b * np.log(b) - cp.rel_entr(total, n)
    return (
        index + conic_index("poisson", 1 - a, n_a, 1 - b, n_b) if family == "bernoulli" else index
    )


def conic_time(market, matching, two_sided, beta=None):
    n = cp.Variable(market.shape, nonneg=True)
    constraints = [
        sum(conic_index(market.family, t[lead], n[lead], t[pair], n[pair]) for t, lead, pair in c)
        >= 1
        for c in challenges(market, matching, two_sided)
    ]
    if beta is not None:
        constraints += [n[i, k] == beta[i] * cp.sum(n[i]) for i, k in enumerate(matching)]
    return cp.Problem(cp.Minimize(cp.sum(n)), constraints).solve(cp.CLARABEL)


@pytest.mark.parametrize("two_sided", [False, True])
@pytest.mark.parametrize("family", slow_unless_gaussian(FAMILIES))
@pytest.mark.parametrize("shape", [(2, 2), (4, 4), (2, 5), (5, 3)])
def test_agrees_with_a_conic_solver(family, two_sided, shape):
    for market in map(MarketGenerator("random", *shape, family=family).draw, range(3)):
        stable = reference.stable_matchings(*market.means)
        expected = min(conic_time(market, matching, two_sided) for matching in stable)
        bound = lower_bound(market, two_sided)
        assert bound.characteristic_time == pytest.approx(expected, rel=1e-4, abs=1e-6)
        assert bound.asymptotic_only == (len(stable) > 1)
        assert max(bound.index_residual, bound.anchor_residual) < 1e-6


@pytest.mark.parametrize("two_sided", [False, True])
@pytest.mark.parametrize("family", slow_unless_gaussian(FAMILIES))
def test_epsilon_agrees_with_a_general_solver(family, two_sided):
    market, epsilon = (
        Market([[0.5, 0.5, 0.2], [0.7, 0.3, 0.6]], [[0.4, 0.6, 0.5], [0.5, 0.2, 0.5]], family),
        0.25,
    )

    def least_time(matching):
        found = list(challenges(market, matching, two_sided, epsilon))

        def log_indexes(logs):
            n = np.exp(logs).reshape(market.shape)
            return [
                np.log(
                    sum(
                        reference.compare(family, t[a], n[a], t[b], n[b], 1, epsilon)[0]
                        for t, a, b in c
                    )
                )
                for c in found
            ]

        constraint = {"type": "ineq", "fun": log_indexes}
        result = minimize(
            np.logaddexp.reduce,
            np.full(6, 4.0),
            bounds=[(-12, 12)] * 6,
            constraints=constraint,
            tol=1e-9,
        )
        return np.exp(result.fun)

    expected = min(map(least_time, reference.stable_matchings(*market.means, epsilon, two_sided)))
    bound = lower_bound(market, two_sided, epsilon=epsilon)
    assert bound.characteristic_time == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("family", slow_unless_gaussian(FAMILIES))
def test_first_order_conditions_hold_at_size_and_with_uneven_gaps(family):
    uneven = Market(*np.random.default_rng(0).random((2, 12, 12)) ** 3, family)
    for market in MarketGenerator("unique", 50, family=family).draw(0), uneven:
        bound = lower_bound(market, two_sided=True)
        assert bound.weights.sum() == pytest.approx(1)
        assert max(bound.index_residual, bound.anchor_residual) < 1e-6


def test_means_on_the_edge_of_the_support():
    certain = Market([[1, 0]], [[1, 1]], "bernoulli")
    assert lower_bound(certain).characteristic_time == pytest.approx(1 / np.log(2))
    # Only the leader's samples can show that it is not 0.1 below a challenger at 1.
    tied = lower_bound(Market([[1, 1]], [[1, 1]], "bernoulli"), epsilon=0.1)
    assert tied.characteristic_time == pytest.approx(-1 / np.log(0.9))


def test_the_floor():
    bound = lower_bound("serial")
    kl = reference.divergence("bernoulli", 0.01, 0.99)
    assert bound.floor(0.01) == pytest.approx(bound.characteristic_time * kl)
    assert lower_bound("distinct").floor(0.01) == 0


@pytest.mark.parametrize("family", slow_unless_gaussian(FAMILIES))
def test_top_two_bound(family):
    beta = [0.3, 0.5, 0.8]
    for market in map(MarketGenerator("serial", 3, 4, family=family).draw, range(4)):
        expected = conic_time(market, market.deferred_acceptance(), False, beta)
        assert top_two_bound(market, beta).characteristic_time == pytest.approx(expected, rel=1e-4)


def test_half_is_within_a_factor_two():
    markets = [
        MarketGenerator("random", 3, 8, family=f).draw(n) for f in FAMILIES for n in range(8)
    ]
    crowded = Market([[1] + [0] * 900], [[0] * 901])
    ratios = [top_two_bound(market, 0.5).competitive_ratio for market in [*markets, crowded]]
    assert 1 - 1e-9 <= min(ratios) and 1.8 < max(ratios) <= 2


def test_refusals():
    with pytest.raises(ValueError, match="not stable"):
        lower_bound("serial", matching=[0, 1, 2, 3, 4])
    with pytest.raises(ValueError, match="generator"):
        lower_bound("random")
    with pytest.raises(ValueError, match="tie"):
        lower_bound(Market([[1, 1]], [[1, 1]]))
    with pytest.raises(ValueError, match="exactly 1 on both"):
        lower_bound(Market(np.ones((2, 2)), np.ones((2, 2)), "bernoulli"), True, epsilon=0.1)
