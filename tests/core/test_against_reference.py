"""The incremental compiled core against the plain version, at every step."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import minimize
from scipy.stats import beta, gamma, norm
from support.reference import Analysis, arm_proposing, log_likelihood, log_marginal

from matching_agents import ATT, IATT
from matching_gym import MarketGenerator, MatchingMarketEnv, Problem
from matching_gym.analysis.challenges import read_states
from matching_gym.problem.building import state_at

pytestmark = pytest.mark.core

FAMILIES = ["gaussian", "bernoulli", "poisson", "exponential"]


def check_episode(env, seed, steps, agent_class=None):
    rng, agent = np.random.default_rng(seed), agent_class and agent_class(env)
    observation, _ = env.reset(seed=seed)
    expected = Analysis(env.problem, observation)
    for _ in range(steps):
        action = rng.integers(env.problem.shape)
        if agent:
            action = agent.predict(observation)[0]
            assert tuple(action) == expected.att_choice(agent_class is IATT)
        observation, _, terminated, _, info = env.step(action)
        expected = Analysis(env.problem, observation)
        assert info["matching"].tolist() == expected.matching.tolist()
        index = env.episodes.states["index"].reshape(env.problem.shape)
        np.testing.assert_allclose(index, expected.index, rtol=1e-6, atol=1e-7)
        assert info["open_challenges"] == len(expected.open)
        assert terminated == expected.stops
        if terminated:
            return True
    return False


@pytest.mark.parametrize("two_sided", [False, True])
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("epsilon", [0, 0.2])
def test_random_actions(family, two_sided, epsilon):
    for seed, shape in enumerate([(4, 4), (2, 5), (5, 3), (3, 1)]):
        generator = MarketGenerator("random", *shape, gap=0.1, family=family)
        check_episode(MatchingMarketEnv(generator, two_sided, 0.2, epsilon=epsilon), seed, 90)


@pytest.mark.parametrize("two_sided", [False, True])
@pytest.mark.parametrize("stopping", ["mixture", "paper", "heuristic", "paper-table"])
def test_att_episodes_under_every_rule(stopping, two_sided):
    for seed, shape in enumerate([(3, 3), (2, 4), (4, 2)]):
        generator = MarketGenerator("unique", *shape, gap=2.0, sigma=1.5)
        assert check_episode(
            MatchingMarketEnv(generator, two_sided, 0.1, stopping), seed, 3000, ATT
        )


@pytest.mark.parametrize("agent", [ATT, IATT])
@pytest.mark.parametrize("two_sided", [False, True])
@pytest.mark.parametrize(
    "family, means, epsilon",
    [
        ("gaussian", (2, 1.5, 0), 1.0),
        ("bernoulli", (0.9, 0.5, 0.1), 0),
        ("poisson", (9, 4, 1), 0),
        ("exponential", (25, 5, 1), 0),
    ],
)
def test_att_episodes_in_every_family(family, means, epsilon, two_sided, agent):
    generator = MarketGenerator("serial", 3, means=means, family=family)
    assert check_episode(
        MatchingMarketEnv(generator, two_sided, 0.2, epsilon=epsilon), 1, 3000, agent
    )


def test_att_on_long_rows():
    generator = MarketGenerator("random", 3, 11, gap=1.0)
    assert check_episode(MatchingMarketEnv(generator, True, 0.1), 0, 3000, ATT)


@pytest.mark.parametrize("two_sided", [False, True])
@pytest.mark.parametrize("shape", [(6, 6), (5, 8), (9, 4)])
def test_the_matching_follows_constant_reordering(shape, two_sided):
    env = MatchingMarketEnv(MarketGenerator("random", *shape, gap=0.01), two_sided)
    env.fix_budget(400)
    rng = np.random.default_rng(0)
    for seed in range(8):
        env.reset(seed=seed)
        for _ in range(400):
            observation, _, _, _, info = env.step(rng.integers(shape))
            counts = observation["counts"]
            mu = np.where(counts, observation["player_means"], -np.inf)
            eta = (
                np.where(counts, observation["arm_means"], -np.inf)
                if two_sided
                else -observation["arm_ranks"]
            )
            assert (
                info["matching"].tolist()
                == arm_proposing(mu.reshape(shape), eta.reshape(shape)).tolist()
            )


def integrated_marginal(family, n, mean):
    peak = log_likelihood(family, n, mean, mean)
    if family == "bernoulli":
        prior, top = beta(0.5, 0.5).pdf, 1
    else:
        density, top = gamma(0.1, scale=1e4).pdf, 40 * mean
        prior = density if family == "poisson" else lambda x: density(1 / x) / x**2

    def integrand(x):
        return np.exp(log_likelihood(family, n, mean, x) - peak) * prior(x)

    return peak + np.log(quad(integrand, 0, top, points=[mean], limit=200)[0])


def log_martingale(family, n, mean):
    """As a function of the true mean, with the mixture integrated numerically."""
    if family != "gaussian":
        marginal = integrated_marginal(family, n, mean)
        assert marginal == pytest.approx(log_marginal(family, n, mean), abs=1e-6)
        return lambda x: marginal - log_likelihood(family, n, mean, x)
    tilts = np.linspace(-12, 12, 20001)
    weights = norm.logpdf(tilts) + np.log(tilts[1] - tilts[0])
    return lambda x: np.logaddexp.reduce(tilts * n * (mean - x) / 0.5 - n * tilts**2 / 2 + weights)


@pytest.mark.parametrize("epsilon", [0, 0.15])
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(
    "a, n_a, b, n_b", [(0.8, 30, 0.3, 10), (0.5, 12, 0.45, 200), (0.9, 50, 0.1, 70)]
)
def test_evidence_is_the_least_log_martingale_over_reversals(family, epsilon, a, n_a, b, n_b):
    problem = Problem(1, 2, family=family, sigma=0.5, delta=np.exp(-1), epsilon=epsilon)
    states = state_at(problem, np.array([[[a, b]], [[0, 0]]]), np.array([n_a, n_b]))
    evidence = read_states(states).clearances[1]  # the threshold is 1
    leader, challenger = log_martingale(family, n_a, a), log_martingale(family, n_b, b)
    least = minimize(
        lambda x: leader(x[0]) + challenger(x[1]),
        [0.4, 0.6],
        bounds=[(1e-6, 1 - 1e-6)] * 2,
        constraints={"type": "ineq", "fun": lambda x: x[1] - x[0] - epsilon},
        tol=1e-12,
    )
    assert evidence == pytest.approx(least.fun, abs=1e-5)
