"""No rounding may clear a challenge: the evidence against 60-digit arithmetic."""

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.families import slow_unless_gaussian

from matching_agents import Experiment, evaluate
from matching_gym import Market, Problem
from matching_gym.analysis.challenges import read_states
from matching_gym.problem.building import state_at

pytestmark = pytest.mark.core
mp.mp.dps = 60


def xlogy(x, y):
    return x * mp.log(y) if x else 0


def log_likelihood(family, n, mean, x, rest):
    if family == "bernoulli":
        return n * (xlogy(mean, x) + xlogy(1 - mean, rest))
    return n * (xlogy(mean, x) - x) if family == "poisson" else -n * (mp.log(x) + mean / x)


def log_marginal(family, n, mean):
    if family == "bernoulli":
        halves = mp.loggamma(n * mean + 0.5) + mp.loggamma(n * (1 - mean) + 0.5)
        return halves - mp.loggamma(n + 1) - mp.log(mp.pi)
    shape, rate = (n * mean, n) if family == "poisson" else (n, n * mean)
    prior = 0.1 * mp.log(1e-4) - mp.loggamma(0.1)
    return prior + mp.loggamma(shape + 0.1) - (shape + 0.1) * mp.log(rate + 1e-4)


def exact(family, sigma, *numbers):
    """The index and the evidence."""
    a, n_a, b, n_b, epsilon = map(mp.mpf, numbers)
    gap = max(a - b + epsilon, 0)
    if family == "gaussian":
        unit = gap**2 / (2 * mp.mpf(sigma) ** 2)
        weight = 1 / ((n_a + 1) / n_a**2 + (n_b + 1) / n_b**2)
        return unit / (1 / n_a + 1 / n_b), unit * weight - mp.log((1 + n_a) * (1 + n_b)) / 2
    best = log_likelihood(family, n_a, a, a, 1 - a) + log_likelihood(family, n_b, b, b, 1 - b)
    low, high = max(b - epsilon, 0), min(a, 1 - epsilon) if family == "bernoulli" else a

    def fit(z):  # z is the log-odds of the place between the ends, so both ends are resolved
        above, below = (high - low) / (1 + mp.exp(-z)), (high - low) / (1 + mp.exp(z))
        x, rest = low + above, 1 - high + below
        own = log_likelihood(family, n_a, a, x, rest)
        return own + log_likelihood(family, n_b, b, x + epsilon, max(1 - epsilon - high, 0) + below)

    reversed_fit = best
    if gap:
        left, right = -80, 80
        for _ in range(60):
            one, two = left + (right - left) / 3, right - (right - left) / 3
            left, right = (one, right) if fit(one) < fit(two) else (left, two)
        reversed_fit = fit(left)
    marginal = log_marginal(family, n_a, a) + log_marginal(family, n_b, b)
    return best - reversed_fit, marginal - reversed_fit


def scales(low, high):
    return st.floats(low, high).map(lambda power: 10.0**power)


MEANS = {
    "gaussian": st.floats(-1e15, 1e15) | st.sampled_from([1e12, -1e12, 2.0**39, 0.0]),
    "bernoulli": st.floats(0, 1) | scales(-324, 0) | scales(-17, 0).map(lambda x: 1 - x),
    "poisson": st.floats(0, 1e6) | scales(-12, 15) | st.just(0.0),
    "exponential": scales(-323, 15) | scales(-12, 12),
}
COUNTS = st.integers(1, 4) | scales(0, 9).map(round)


@pytest.mark.parametrize("family", slow_unless_gaussian(MEANS))
@settings(max_examples=150)
@given(data=st.data())
def test_evidence_never_exceeds_the_exact_value(family, data):
    a = b = data.draw(MEANS[family])
    for _ in range(data.draw(st.integers(0, 3))):
        b = np.nextafter(b, 5e-324)
    b = data.draw(st.just(float(b)) | MEANS[family])
    top = 1 - 2.0**-53 if family == "bernoulli" else 1e12
    tolerances = st.sampled_from([0, 0, top, 0.1]) | scales(-320, 12).filter(lambda x: x <= top)
    epsilon, sigma, n_a, n_b = map(data.draw, (tolerances, scales(-12, 12), COUNTS, COUNTS))
    a, b = max(a, b), min(a, b)
    if b + epsilon >= a and data.draw(st.booleans()):
        a, b = b, a
    means = np.array([[[a, b]], [[0, 0]]])
    index, evidence = exact(family, sigma, a, n_a, b, n_b, epsilon)
    thresholds = {"mixture": 1, "heuristic": 1 + np.log1p(np.log(n_a + n_b))}
    for (rule, threshold), truth in zip(thresholds.items(), (evidence, index), strict=True):
        problem = Problem(1, 2, False, family, sigma, np.exp(-1), epsilon, rule)
        states = state_at(problem, means, np.array([n_a, n_b]), np.array([0]))
        ours = read_states(states).clearances[1] * threshold
        assert ours <= max(truth, 0) * (1 + 1e-14) + 1e-14
        if family != "gaussian" and 1e-6 < min(a, b) <= max(a, b) < 1e3 and max(n_a, n_b) < 1e4:
            assert ours == pytest.approx(float(truth), rel=1e-6, abs=1e-3)


@pytest.mark.parametrize(
    "family, rewards",
    slow_unless_gaussian(
        [
            ("bernoulli", (1.0, 0.7 + 0.2 + 0.1)),
            ("bernoulli", (5e-324, 0.0)),
            ("exponential", (1e-323, 5e-324)),
        ]
    ),
)
@pytest.mark.parametrize("epsilon", [0, 1e-30, 0.01])
def test_a_last_digit_certifies_nothing(family, rewards, epsilon):
    experiment = Experiment(1, 2, family=family, delta=1e-9, epsilon=epsilon)
    for arm, reward in enumerate(rewards):
        experiment.tell(0, arm, reward)
    assert not experiment.certified


@pytest.mark.parametrize("compiled", [True, False])
def test_means_far_larger_than_the_noise(compiled):
    market = Market([[1e12 - 7, 1e12 - 7 + 2.5e-4]], [[0, 0]], sigma=1e-3)
    assert evaluate("att", market, episodes=60, compiled=compiled).correct.all()


def test_a_huge_offset_leaves_the_mean_exact_across_a_save(tmp_path):
    noise = np.random.default_rng(0).normal(size=2000).round(3)
    experiment = Experiment(1, 2, sigma=1.0)
    for count, reward in enumerate(1e12 + noise):
        experiment.tell(0, 0, reward)
        if count == 1000:
            experiment.save(tmp_path / "state.json")
            experiment = Experiment.load(tmp_path / "state.json")
    expected = mp.fsum(map(mp.mpf, 1e12 + noise)) / 2000
    assert experiment.observation["player_means"][0] == float(expected)
