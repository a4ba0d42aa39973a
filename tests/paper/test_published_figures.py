"""Figures from the paper, from an independent simulation, and from Kaufmann's habilitation."""

import numpy as np
import pytest

from matching_agents import evaluate
from matching_agents.reproduction import reproduce
from matching_agents.speed_benchmark import plain_stopping_times
from matching_gym import Market, MarketGenerator, lower_bound, named_market

# T*, then `mixture` ATT, Top-Two and Uniform, then `paper` ATT.
SETTINGS = {
    ("distinct", True): (4.15966, 113, 115, 253, 690),
    ("serial", False): (9.23384, 174, 178, 692, 1635),
    ("serial", True): (14.25528, 308, 327, 855, 2509),
    ("spc", False): (13.22494, 236, 241, 866, 2378),
    ("spc", True): (16.70355, 376, 385, 932, 2955),
}
BEST_ARM = [
    ([0.5, 0.45, 0.43, 0.4], [0.417, 0.390, 0.136, 0.057], 989.79, 4052),
    ([0.3, 0.21, 0.2, 0.19, 0.18], [0.336, 0.251, 0.177, 0.132, 0.104], 326.64, 1406),
]


def mean_samples(*arguments, **options):
    result = evaluate(*arguments, **options)
    assert not result.truncated.any()
    return result.stopping_times.mean()


@pytest.mark.slow
def test_table_1():
    rows = reproduce("paper-table", episodes=5000)
    assert len(rows) == 12
    assert max(abs(row["relative_difference"]) for row in rows) < 0.015


@pytest.mark.parametrize("setting", SETTINGS)
def test_the_five_settings(setting):
    time, *mixture, paper = SETTINGS[setting]
    assert lower_bound(*setting).characteristic_time == pytest.approx(time, abs=6e-6)
    measured = [mean_samples(a, *setting, episodes=5000) for a in ("att", "top-two", "uniform")]
    assert measured == pytest.approx(mixture, rel=0.04)
    assert mean_samples("att", *setting, stopping="paper") == pytest.approx(paper, rel=0.02)


def test_the_2x2_example():
    bound = lower_bound(Market([[4, 1], [1, 2]], [[4, 1], [1, 2]]), two_sided=True)
    assert bound.characteristic_time == pytest.approx(1.29521, abs=6e-6)
    np.testing.assert_allclose(bound.weights, [[0.4142, 0.2929], [0.2929, 0]], atol=6e-5)
    assert bound.weights[1, 1] == 0


@pytest.mark.parametrize("means, weights, time, samples", BEST_ARM)
@pytest.mark.slow
def test_best_arm_identification(means, weights, time, samples):
    market = Market([means], [means], "bernoulli")
    bound = lower_bound(market)
    assert bound.characteristic_time == pytest.approx(time, abs=0.006)
    np.testing.assert_allclose(bound.weights[0], weights, atol=6e-4)
    measured = mean_samples("track-and-stop", market, delta=0.1, stopping="heuristic")
    assert measured == pytest.approx(samples, rel=0.12)


@pytest.mark.slow
def test_iatt_escapes_unlucky_draws():
    market = Market([BEST_ARM[1][0]], [BEST_ARM[1][0]], "bernoulli")
    att, iatt = (mean_samples(a, market, delta=0.1, stopping="heuristic") for a in ("att", "iatt"))
    assert iatt == pytest.approx(1420, rel=0.08)
    assert att > 1.5 * iatt


def test_stop_aware_saves_12_percent():
    ratios = [mean_samples("stop-aware", *s) / mean_samples("att", *s) for s in SETTINGS]
    assert np.exp(np.log(ratios).mean()) < 0.88


@pytest.mark.parametrize("two_sided", [False, True])
@pytest.mark.parametrize(
    "market",
    [
        named_market("serial").scaled(0.3),
        named_market("spc").scaled(0.3),
        MarketGenerator("random", 4, gap=0.15, family="bernoulli"),
        MarketGenerator("random", 10),
        Market([[2, 1, 0], [0, 2, 1], [1, 0, 2]], [[0, 1, 2], [2, 0, 1], [1, 2, 0]]),
    ],
)
def test_stop_aware_is_never_much_worse(market, two_sided):
    ours, *others = (
        mean_samples(a, market, two_sided, episodes=300) for a in ("stop-aware", "att", "iatt")
    )
    assert ours <= 1.03 * min(others)


@pytest.mark.slow
def test_the_speed_yardstick_runs_the_same_algorithm():
    times = plain_stopping_times(named_market("serial").means, 1e-3, 1000)
    assert times.mean() == pytest.approx(SETTINGS["serial", True][1], rel=0.02)
