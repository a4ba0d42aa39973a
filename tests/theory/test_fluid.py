"""Fluid paths, against the paper's ODEs as docs/proofs/lower-bound.md corrects them."""

import numpy as np
import pytest
from scipy.optimize import brentq, fsolve
from support import reference
from support.families import slow_unless_gaussian

from matching_agents.reproduction import att_run
from matching_gym import (
    Market,
    MarketGenerator,
    MatchingMarketEnv,
    Problem,
    fluid_path,
    lower_bound,
)
from matching_gym.theory.fluid import take_small_steps


@pytest.mark.parametrize("two_sided", [False, True])
@pytest.mark.parametrize(
    "family", slow_unless_gaussian(["gaussian", "bernoulli", "poisson", "exponential"])
)
def test_paths_converge_from_any_start(family, two_sided):
    market = MarketGenerator("unique", 3, 4, family=family).draw(1)
    for start in 1.0, np.random.default_rng(0).integers(0, 4, (3, 4)) ** 4:
        path = fluid_path(market, two_sided, start, until=1e7, points=20)
        assert path.counts.sum(axis=(1, 2)) == pytest.approx(path.times)
        assert path.weights[-1] == pytest.approx(lower_bound(market, two_sided).weights, abs=3e-4)


@pytest.mark.parametrize(
    "family, epsilon", slow_unless_gaussian([("gaussian", 0), ("bernoulli", 0), ("poisson", 0.3)])
)
def test_one_sided_odes_are_the_small_step_limit(family, epsilon):
    for seed in range(3):
        market = MarketGenerator("serial", 4, family=family).draw(seed)
        start = np.random.default_rng(seed).uniform(0.2, 3, (4, 4)) ** 2
        path = fluid_path(market, False, start, until=3000, epsilon=epsilon, points=40)
        stepped = take_small_steps(Problem.of(market, epsilon=epsilon), market, start, path.times)
        assert stepped / path.times[:, None, None] == pytest.approx(path.weights, abs=2e-4)


@pytest.mark.parametrize("two_sided", [False, True])
def test_att_approaches_the_path(two_sided):
    market = MarketGenerator("spc", 3, gap=1.0).draw(2)
    path = fluid_path(market, two_sided, until=20_000, points=4)
    counts, _ = att_run(MatchingMarketEnv(market, two_sided), path.times.round(), seed=0)
    distances = np.abs(counts / path.times[:, None, None] - path.weights).max(axis=(1, 2))
    assert distances[-1] < min(0.02, distances[1] / 2)


def velocity(market, counts, share=5e-3):
    counts = np.array(counts, float)
    path = fluid_path(market, True, counts, counts.sum() * (1 + share), points=2)
    return (path.counts[1] - counts) / (share * counts.sum()), path.counts.mean(axis=0)


def slopes(table, leader, pair, n):
    return reference.compare("gaussian", table[leader], n[leader], table[pair], n[pair])


def serial_velocity(market, n, typo=False):
    """The paper's theorem for serial dictatorship on both sides, where every anchor is 0."""
    rates = np.zeros(n.shape)
    groups = [
        [(market.player_means, (i, k)) for k in range(i + 1, 3)]
        + [(market.arm_means, (j, i)) for j in range(i + 1, 3)]
        for i in range(2)
    ]
    least = min(slopes(t, (i, i), p, n)[0] for i, group in enumerate(groups) for t, p in group)
    for i, group in enumerate(groups):
        h_min, h_w, active = 0, 0, {}
        for table, pair in group:
            index, d_a, d_b = slopes(table, (i, i), pair, n)
            h = 2 * n[pair]  # h, worked out for Gaussian rewards
            if index < least * 1.002:
                active[pair] = d_b
                h_min += h / (d_a if typo and pair[1] == i else d_b)
            else:
                h_w += h * n[pair]
        for pair, d_b in active.items():
            rates[pair] = (h_w / d_b + n[pair] * h_min) / (least * h_min + h_w)
        rates[i, i] = n[i, i] * h_min / (least * h_min + h_w)
    return rates / rates.sum()


def test_serial_dictatorship_velocities():
    mu = np.array([[3, 2, 0.5], [3, 1.8, 1], [3, 2, 1]])
    market = Market(mu, np.array([[3, 3, 3], [2.2, 2, 2], [1, 0.7, 1]]))
    start = np.ones((3, 3))
    start[0, 2] = 40  # stays above the least index, so the h_w terms matter
    counts = fluid_path(market, True, start, until=600).counts[-1]
    measured, middle = velocity(market, counts)
    assert measured[0, 2] == 0
    assert measured == pytest.approx(serial_velocity(market, middle), abs=1.5e-3)
    assert measured != pytest.approx(serial_velocity(market, middle, typo=True), abs=4e-3)


TOY = Market([[2.2, 1], [1, 2]], [[2.2, 1], [1, 2]])


def toy(n):
    """For the 2x2 example: both anchors, both indexes, and the indexes' slopes in challengers."""
    n, anchors, indexes, d_bs = np.reshape(n, (2, 2)), np.full(2, -1.0), [], []
    for i, k in (0, 1), (1, 0):
        player, arm = (
            slopes(TOY.means[0], (i, i), (i, k), n),
            slopes(TOY.means[1], (k, k), (i, k), n),
        )
        anchors[[i, k]] += np.array([player[1], arm[1]]) / (player[2] + arm[2])
        indexes.append(player[0] + arm[0])
        d_bs.append(player[2] + arm[2])
    return anchors, indexes, d_bs


def anchor_slopes(n):
    """The paper's a, c and d, each for both anchors."""
    d11, d12, _, d22 = ((toy(n.ravel() + 1e-6 * e)[0] - toy(n)[0]) / 1e-6 for e in np.eye(4))
    return d12, -d11, -d22


def test_2x2_case_1_one_least_index():
    assert velocity(TOY, [[20, 2], [4, 20]])[0] == pytest.approx(np.array([[0, 1], [0, 0]]))
    assert velocity(TOY, [[1, 9], [12, 4]])[0] == pytest.approx(np.array([[1, 0], [0, 0]]))


def test_2x2_case_1_equal_positive_anchors():
    n22 = brentq(lambda x: np.diff(toy([5, 9, 14, x])[0])[0], 1, 9)
    measured, middle = velocity(TOY, [[5, 9], [14, n22]])
    _, c, d = anchor_slopes(middle)
    expected = np.array([[d[0] - d[1], 0], [0, c[1] - c[0]]])
    assert measured == pytest.approx(expected / expected.sum(), abs=5e-3)


def test_2x2_case_2_equal_indexes():
    n21 = brentq(lambda x: np.diff(toy([30, 3, x, 10])[1])[0], 1, 9)
    measured, middle = velocity(TOY, [[30, 3], [n21, 10]])
    d12, d21 = toy(middle)[2]
    assert measured == pytest.approx(np.array([[0, d21], [d12, 0]]) / (d12 + d21), abs=5e-3)
    rise = (toy(middle + 1e-4 * measured)[1][0] - toy(middle)[1][0]) / 1e-4
    assert rise == pytest.approx(d12 * d21 / (d12 + d21), rel=0.01)  # half of the paper's


@pytest.mark.parametrize("leader", [0, 1])
def test_2x2_case_3_one_anchor_held_at_zero(leader):
    def counts(x):
        return [[x, 5], [9, 30]] if leader == 0 else [[30, 5], [9, x]]

    measured, middle = velocity(TOY, counts(brentq(lambda x: toy(counts(x))[0][leader], 1, 20)))
    a, c, d = (values[leader] for values in anchor_slopes(middle))
    expected = np.array([[a, c], [0, 0]] if leader == 0 else [[0, d], [0, a]])
    assert measured == pytest.approx(expected / expected.sum(), abs=5e-3)


def test_2x2_case_3_both_anchors_held_at_zero():
    n11, n22 = fsolve(lambda x: toy([x[0], 5, 9, x[1]])[0], [7, 6])
    measured, middle = velocity(TOY, [[n11, 5], [9, n22]])
    a, c, d = anchor_slopes(middle)
    expected = np.array(
        [[a[0] * d[1] - d[0] * a[1], c[0] * d[1] - d[0] * c[1]], [0, a[1] * c[0] - a[0] * c[1]]]
    )
    assert measured == pytest.approx(expected / expected.sum(), abs=5e-3)


def test_refusals():
    for options, cause in (
        ({"start": -1}, "start"),
        ({"start": [1, 2]}, "shape"),
        ({"until": 3}, "until"),
    ):
        with pytest.raises(ValueError, match=cause):
            fluid_path("serial", **options)
    with pytest.raises(ValueError, match="no challenge"):
        fluid_path("distinct")
