"""The evidence of `verify2` never exceeds the exact martingales, which are worked out here."""

import math

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import minimize, minimize_scalar

from matching_gym import Problem
from matching_gym._compiler import entry
from matching_gym.core.episode import record
from matching_gym.problem.building import state_at


@entry
def evidence_of(s, rewards, before):
    """Of arm 0 over arm 1: from all samples, and from those after each arm's first `before`."""
    for pair in range(2):
        for n in range(len(rewards[pair])):
            if n >= before[pair]:
                s.fresh_counts[pair] += 1.0
                s.add_fresh(pair, rewards[pair][n])
            record(s, pair, rewards[pair][n], 0.0)
            if n + 1 == before[pair]:
                s.base_counts[pair] = s.counts[pair]
                s.begin_fresh(pair)
    return s.comparison_evidence(0, 0, 1), s.fresh_evidence(0, 0, 1)


def ours(before, since, **settings):
    problem = Problem(1, 2, stopping="verify2", **settings)
    state = state_at(problem, np.array([[[-np.inf] * 2], [[0, 0]]]), 0.0)
    rewards = tuple(np.append(*parts).astype(float) for parts in zip(before, since, strict=True))
    return evidence_of(state, rewards, tuple(map(len, before)))


def log_wealth(rewards, odds, weights, x):
    """Of a mixture over the odds of some stakes, with the rest of the weight kept in hand."""
    values, counts = np.unique(rewards, return_counts=True)
    stakes = (odds / (1 + odds))[:, None]
    wins = np.log1p(stakes * (values / x - 1)) @ counts
    return np.logaddexp.reduce([*(wins + np.log(weights)), math.log(1 - weights.sum())])


def least_wealth(streams, bets, epsilon):
    def both(x):
        upper = log_wealth(streams[0], *bets[0], x)
        return upper + log_wealth(1 - streams[1], *bets[1], 1 - epsilon - x)

    ends = 1e-13, 1 - epsilon - 1e-13
    inside = minimize_scalar(both, bounds=ends, method="bounded", options={"xatol": 1e-10}).fun
    return min(inside, *map(both, ends))


MULTIPLES, WEIGHTS = np.array([5, 1, 1 / 3, 0.1]), np.array([0.4, 0.35, 0.18, 0.05])
STEPS = np.arange(26)
ALL_BETS = (
    np.outer(2.5 / 4.0**STEPS, MULTIPLES).ravel(),
    np.outer(np.append(0.8, 0.2 / (STEPS[1:] * (STEPS[1:] + 1))), WEIGHTS).ravel(),
)


def fresh_bets(before, epsilon):
    """As docs/proofs gives them."""
    gap = 0.7 * max(before[0].mean() - before[1].mean() + epsilon, 1e-9)
    split = 0.25 + 0.5 * len(before[1]) / (len(before[0]) + len(before[1]))
    for rewards, g in (before[0], split * gap), (1 - before[1], (1 - split) * gap):
        x = max(rewards.mean() - g, rewards.mean() / 2, 1e-3)
        stake = g * x / (rewards.var() + 0.025 / (1 + len(rewards)) + g * g)
        yield 1.4 * stake * (1 + 0.8 * stake) * MULTIPLES, WEIGHTS


def compare_ratings(before, since, epsilon, bounds=(1, 10)):
    """Our figures and the exact ones, for all samples and the fresh. Rewards are in [0, 1]."""
    low, width = bounds[0], bounds[1] - bounds[0]
    rated = [[low + width * np.array(r, float) for r in part] for part in (before, since)]
    found = ours(*rated, family="bounded", bounds=bounds, epsilon=width * epsilon)
    before, since = ([(r - low) / width for r in part] for part in rated)
    whole = list(map(np.append, before, since))
    bets = list(fresh_bets(before, epsilon))
    return found, (least_wealth(whole, [ALL_BETS] * 2, epsilon), least_wealth(since, bets, epsilon))


EDGES = st.sampled_from([0.0, 1e-12, 0.1, 0.5, 0.9, 1 - 1e-12, 1.0])
FEW = st.lists(st.floats(0, 1) | EDGES, min_size=1, max_size=5)
MANY = st.builds(np.tile, FEW, st.sampled_from([0, 1, 7, 60, 3000]))


@settings(max_examples=400)
@given(
    st.tuples(FEW, FEW),
    st.tuples(MANY, MANY),
    st.sampled_from([0, 1e-6, 0.1, 0.5, 0.999]),
    st.sampled_from([(1, 10), (0, 1), (-3, -1), (1e6, 1e6 + 2)]),
)
@example(([1], [1]), ([1] * 99, [1] * 99), 0.1, (1, 10))
@example(([0], [0]), ([0] * 99, [0] * 99), 0.1, (1, 10))
@example(([1], [0]), ([1] * 99, [0] * 99), 0, (1, 10))
@example(([0.9], [0.1]), ([0.9] * 99, [0.1] * 99), 0.1, (1, 10))
@example(([1], [0]), ([0] * 99, [1] * 99), 0.1, (1, 10))
def test_ratings_evidence_is_below_the_exact_martingales(before, since, epsilon, bounds):
    found, exact = compare_ratings(before, since, epsilon, bounds)
    assert found[0] <= exact[0] + 1e-6 and found[1] <= exact[1] + 1e-6
    assert found[1] > -9  # two streams that keep their wealth in hand; never NaN


@pytest.mark.parametrize("level", [0.25, 0.5, 0.8])
def test_it_loses_little_on_ordinary_ratings(level):
    rng = np.random.default_rng(0)
    draws = [np.round(9 * rng.beta(12 * m, 12 * (1 - m), 330)) / 9 for m in (level, level - 0.04)]
    found, exact = compare_ratings([r[:30] for r in draws], [r[30:] for r in draws], 0.1)
    assert 0.65 * exact[0] < found[0] <= exact[0] and 0.93 * exact[1] < found[1] <= exact[1]


@pytest.mark.parametrize("counts", [(1, 1), (40, 15), (3, 200), (400, 400)])
@pytest.mark.parametrize("gap, epsilon", [(-0.2, 0.3), (0.1, 0.3), (2, 0.3), (0.1, 0.01), (0, 3)])
def test_gaussian_evidence_is_below_the_integrated_martingale(counts, gap, epsilon):
    sigma, n = 0.5, np.array(counts)
    streams = [np.full(counts[0], gap), np.zeros(counts[1])]
    found = ours(streams, ([], []), sigma=sigma, epsilon=epsilon)[0]
    along, across, size = np.array([0.42, 0.58]), np.array([1, -1]), epsilon / sigma
    covariance = np.outer(along, along) * 0.2**2 + np.outer(across, across) * 0.19**2
    priors = {0.85: (1.25 * size * along, covariance * size**2), 0.15: (np.zeros(2), np.eye(2))}

    def wealth(x):
        """A normal mixture of bets is a ratio of two normal densities."""
        seen, terms = np.array([gap - x[0], x[1]]) / sigma, []
        for weight, (centre, spread) in priors.items():
            mixed = stats.multivariate_normal(centre, spread + np.diag(1 / n)).logpdf(seen)
            terms.append(math.log(weight) + mixed - stats.norm(0, n**-0.5).logpdf(seen).sum())
        return np.logaddexp(*terms)

    def reversed_by(z):
        return wealth([z[0], z[0] + epsilon + z[1]])

    start = [(gap - epsilon) / 2, 0]
    least = minimize(reversed_by, start, bounds=[(None, None), (0, None)], tol=1e-13).fun
    assert found <= least + 1e-6 and max(found, 0) > least - 1.5
