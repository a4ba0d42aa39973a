"""Ratings: any law within known bounds."""

import dataclasses

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support.near_ties import worst_error_rate

from matching_agents import Experiment, evaluate
from matching_gym import Market, MarketGenerator, MatchingMarketEnv, Problem, analyse
from matching_gym._compiler import hot
from matching_gym.core.families import FAMILIES
from matching_gym.core.families.bounded import Bounded

RULES = pytest.mark.parametrize(
    "stopping",
    ["mixture", *(pytest.param(s, marks=pytest.mark.slow) for s in ("verify", "verify2"))],
)
RATINGS = {"family": "bounded", "bounds": (1, 10)}


def log_wealth(rewards, means):
    """The mixture of the true products, at each of these means."""
    j = np.arange(44)
    stakes = np.append(1 / (1 + 2.0 ** (j - 2)), 0)
    weights = np.append(2.7 / ((j + 3) * (j + 4)), 0.1)
    terms = np.log1p(stakes[:, None, None] * (rewards[:, None] / means - 1)).sum(axis=1)
    return np.logaddexp.reduce(terms + np.log(weights)[:, None])


REWARDS = st.lists(st.floats(0, 1) | st.sampled_from([0.0, 0.5, 1.0]), min_size=1, max_size=6)


def evidence_and_least_wealth(streams, epsilon):
    experiment = Experiment(1, 2, **RATINGS, delta=np.exp(-1), epsilon=9 * epsilon)
    for arm, rewards in enumerate(streams):
        for reward in rewards:
            experiment.tell(0, arm, 1 + 9 * reward)
    ours = analyse(experiment.problem, experiment.observation).clearances.min()
    x = np.linspace(1e-9, 1 - epsilon - 1e-9, 400)
    least = (log_wealth(streams[0], x) + log_wealth(1 - streams[1], 1 - x - epsilon)).min()
    return ours, least


@settings(max_examples=60)
@given(REWARDS, REWARDS, st.integers(1, 60), st.integers(1, 60), st.sampled_from([0, 0.1]))
def test_evidence_is_below_the_least_true_wealth(first, second, n_a, n_b, epsilon):
    streams = sorted([np.tile(first, n_a), np.tile(second, n_b)], key=np.mean, reverse=True)
    ours, least = evidence_and_least_wealth(streams, epsilon)
    assert ours <= least + 1e-9 or streams[0].mean() - streams[1].mean() < 1e-9
    assert ours < 1 or least > 1


@pytest.mark.parametrize("epsilon", [0, 0.1])
def test_on_ordinary_ratings_it_is_not_far_below(epsilon):
    """It can be, as for a short stream with no spread and a wide gap."""
    rng = np.random.default_rng(0)
    ours, least = evidence_and_least_wealth([rng.beta(6, 4, 300), rng.beta(4, 6, 200)], epsilon)
    assert least > 20 and ours > 0.4 * least


@RULES
def test_equal_ratings_are_no_certainty(stopping):
    experiment = Experiment(1, 2, **RATINGS, stopping=stopping)
    while not experiment.certified:
        player, arm = experiment.ask()
        experiment.tell(player, arm, 7 - arm)
    # An arm that gives 6, but 10 in 3 trials of 10, is better. It hides for n trials by 0.7^n.
    assert 0.7 ** experiment.observation["counts"][1] < 1e-3


def near_tie(level, sigma):
    means = level + np.array([[0.12 * min(sigma, 3), 0]] * 2)
    return Market(means, means.T, **RATINGS, sigma=sigma)


@pytest.mark.parametrize("stopping", ["mixture", "verify"])
@pytest.mark.parametrize(
    "level, sigma", [(1.5, 1.5), (9.3, 1.5), (3.0, 9.0)], ids=["skewed", "mirrored", "two-point"]
)
@pytest.mark.slow
def test_errors_stay_under_delta(stopping, level, sigma):
    assert (
        worst_error_rate(
            near_tie(level, sigma), 30, two_sided=level > 5, delta=0.1, stopping=stopping
        )
        < 0.1
    )


class Credulous(Bounded):
    """Takes the variance that it has seen for the true one."""

    @hot
    def evidence(self, index, base, leader, pair):
        a, b = base + leader, base + pair
        doubt = self.variances[a] / self.counts[leader] + self.variances[b] / self.counts[pair]
        return 0.5 * (self.scores[a] - self.scores[b]) ** 2 / (doubt + 1e-9)

    @hot
    def likely_variance(self, variance, count):
        return variance * self.unit * self.unit + 1e-9


@pytest.mark.slow
def test_that_check_fails_for_a_rule_that_trusts_the_variance(monkeypatch):
    monkeypatch.setitem(FAMILIES, "bounded", Credulous)
    assert (
        worst_error_rate(near_tie(3.0, 9.0), 100, two_sided=False, delta=0.1, stopping="mixture")
        > 0.1
    )


@RULES
@pytest.mark.slow
def test_it_takes_under_half_the_samples_of_rescaling(stopping):
    means = np.array([7, 6, 5, 4])
    ratings = MarketGenerator("random", 4, means=means, sigma=1.5, **RATINGS).draw(0)
    env = MatchingMarketEnv(ratings, True)
    env.fix_budget(10**9)
    env.reset(seed=0)
    coin, spent = Experiment(4, 4, True, family="bernoulli", stopping=stopping), 0
    while not coin.certified:
        info = env.step(pair := coin.ask())[4]
        coin.tell(*pair, (info["player_reward"] - 1) / 9, (info["arm_reward"] - 1) / 9)
        spent += 1
    assert (
        evaluate("stop-aware", ratings, True, stopping=stopping, episodes=20).stopping_times.mean()
        < spent / 2
    )


@pytest.mark.slow
def test_simulated_ratings_follow_the_beta_law():
    env = MatchingMarketEnv(Market([[3.25, 5]], [[1, 1]], sigma=1.5, **RATINGS))
    env.reset(seed=0)
    draws = [env.step([0, 0])[4]["player_reward"] for _ in range(3000)]
    weight = 0.25 * 0.75 / (1.5 / 9) ** 2 - 1
    assert stats.kstest(draws, stats.beta(0.25 * weight, 0.75 * weight, 1, 9).cdf).pvalue > 0.01
    observation = env.step([0, 1])[0]
    assert observation["player_variances"][0] == pytest.approx(np.var(draws))


@RULES
@pytest.mark.slow
def test_observations_and_saves_are_enough(stopping, tmp_path):
    market = MarketGenerator("random", 2, 3, 3.0, sigma=1.0, **RATINGS).draw(0)
    runs = [
        evaluate("stop-aware", market, True, 0.1, stopping, 4, compiled=c) for c in (True, False)
    ]
    np.testing.assert_equal(*map(dataclasses.asdict, runs))
    env, experiment = (
        MatchingMarketEnv(market, True, 0.1, stopping),
        Experiment(2, 3, True, delta=0.1, stopping=stopping, **RATINGS),
    )
    env.reset(seed=0)
    while not experiment.certified:
        info = env.step(pair := experiment.ask())[4]
        experiment.tell(*pair, info["player_reward"], info["arm_reward"])
        experiment.save(tmp_path / "state.json")
        experiment = Experiment.load(tmp_path / "state.json")
    assert experiment.samples == runs[0].stopping_times[0]


@pytest.mark.filterwarnings("error")
@pytest.mark.slow
def test_the_checker_is_silent():
    check_env(gym.make("MatchingMarketTwoSided-v0", market=near_tie(5, 2)).unwrapped)


def test_bad_input_is_named():
    with pytest.raises(ValueError, match=r"in \[1, 10\], not 11"):
        Experiment(1, 2, **RATINGS).tell(0, 0, 11)
    with pytest.raises(ValueError, match="needs bounds"):
        Market([[1]], [[1]], "bounded")
    with pytest.raises(ValueError, match="is 0.5.*the bounds"):
        Market([[0.5]], [[1]], **RATINGS)


def trials_for_constant_ratings(stopping, ratings, epsilon):
    experiment = Experiment(1, 2, **RATINGS, stopping=stopping, epsilon=epsilon)
    while not experiment.certified and experiment.samples < 1000:
        player, arm = experiment.ask()
        experiment.tell(player, arm, ratings[arm])
    return experiment.samples


@RULES
@pytest.mark.parametrize(
    "on_the_edge, inside, epsilon",
    [
        ((10, 10), (9.9, 9.9), 1),
        ((1, 1), (1.1, 1.1), 1),
        ((9, 2), (8, 3), 1),
        ((9, 5), (8.9, 5), 1),
        ((5, 2), (5, 2.1), 1),
        ((10, 1), (9, 2), 0),
    ],
)
def test_ratings_on_a_bound_or_epsilon_from_it_cost_no_more(stopping, on_the_edge, inside, epsilon):
    edge, usual = (trials_for_constant_ratings(stopping, r, epsilon) for r in (on_the_edge, inside))
    assert edge <= 1.1 * usual < 400


@pytest.mark.parametrize("epsilon", [0, 1, 8.9])
@pytest.mark.parametrize("ratings", [(10, 10), (1, 1), (9, 2), (10, 1), (10, 9), (2, 1), (9.5, 10)])
def test_evidence_on_the_edges_is_below_the_true_wealth(ratings, epsilon):
    counts, top = np.array([80.0, 50.0]), 1 - epsilon / 9
    problem = Problem(1, 2, **RATINGS, delta=np.exp(-1), epsilon=epsilon)
    seen = {"counts": counts, "player_means": ratings, "arm_ranks": [0, 0]}
    found = analyse(problem, seen | {"player_variances": [0, 0]})
    leader = found.matching[0]
    upper, lower = (np.full(int(counts[k]), (ratings[k] - 1) / 9) for k in (leader, 1 - leader))
    x = np.linspace(1e-12, top - 1e-12, 2000)
    least = (log_wealth(upper, x) + log_wealth(1 - lower, top - x)).min()
    assert found.clearances.min() <= least + 1e-9
