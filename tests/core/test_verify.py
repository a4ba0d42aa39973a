"""The `verify` rule: against its twin, against integration, and for its chance of error."""

import dataclasses
import functools

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from scipy import stats
from scipy.integrate import quad
from scipy.optimize import minimize
from stable_baselines3.common.env_checker import check_env as sb3_check_env
from support.families import slow_unless_gaussian
from support.near_ties import (
    LEVELS,
    error_rate,
    many_near_ties,
    near_tie,
    provoked,
    recycling,
    worst_error_rate,
)
from support.reference import log_likelihood, stable_matchings
from support.verify_twin import Twin, fresh_evidence, gaussian_prior

from matching_agents import Experiment, StopAware, evaluate, run_suite
from matching_agents.loading import COMPILED_AGENTS
from matching_gym import Market, MarketGenerator, MatchingMarketEnv, Problem, wrappers
from matching_gym.core.stopping import RULES
from matching_gym.core.stopping.verify import Verify


@pytest.mark.parametrize("two_sided", [False, True])
@pytest.mark.parametrize("family", slow_unless_gaussian(LEVELS))
def test_the_twin_agrees_step_for_step(family, two_sided):
    means = {"gaussian": (1.2, 0.6, 0), "bernoulli": (0.9, 0.5, 0.1)}.get(family, (9, 3, 1))
    events, rng = set(), np.random.default_rng(0)
    for seed in range(24 if family == "gaussian" else 4):
        shape, epsilon = [(2, 2), (3, 2), (2, 3)][seed % 3], 0.1 * (seed % 2)
        markets = MarketGenerator("random", *shape, means=means, family=family)
        if family == "gaussian" and two_sided and seed % 4 == 0:
            shape, markets = (2, 2), Market([[1.5, 0], [0, 1.5]], [[0, 0.5], [0.5, 0]])
        env = MatchingMarketEnv(markets, two_sided, 0.3, "verify", epsilon)
        (observation, _), terminated = env.reset(seed=seed), False
        agent, twin = StopAware(env), Twin(env.problem, observation)
        while not terminated:
            action = agent.predict(observation)[0] if rng.random() < 0.8 else rng.integers(shape)
            observation, _, terminated, _, info = env.step(action)
            assert twin.step(tuple(action), observation, info) == terminated
            assert observation["matching"].tolist() == twin.matching.tolist()
            assert observation["phase"] == twin.live
            np.testing.assert_allclose(
                observation["clearances"], twin.clearances().ravel(), atol=1e-6
            )
        events |= twin.events
    if family == "gaussian":
        assert events >= {"dropped", "resumed", *["switched"] * two_sided}


@pytest.mark.parametrize("epsilon", [0, 0.1])
@pytest.mark.parametrize("family", slow_unless_gaussian(LEVELS))
def test_fresh_evidence_is_the_least_integrated_martingale(family, epsilon):
    problem = Problem(1, 2, family=family, sigma=0.5, epsilon=epsilon)
    before, since = ([0.9, 0.7, 0.8], [0.2, 0.4]), ([0.75] * 20, [0.3] * 12)

    def conjugate(old, new):
        total, n = sum(old), len(old)
        if family == "bernoulli":
            prior, top = stats.beta(total + 0.5, n - total + 0.5).pdf, 1
        elif family == "poisson":
            prior, top = stats.gamma(total + 0.1, scale=1 / (n + 1e-4)).pdf, 9
        else:
            prior, top = stats.invgamma(n + 0.1, scale=total + 1e-4).pdf, 9
        fit = functools.partial(log_likelihood, family, len(new), new[0])
        marginal = quad(lambda x: np.exp(fit(x) - fit(new[0])) * prior(x), 0, top, points=new[:1])[
            0
        ]
        return lambda x: np.log(marginal) + fit(new[0]) - fit(x)

    if family == "gaussian":
        grid = np.linspace(-5, 5, 501)
        bets = np.stack(np.meshgrid(grid, grid), -1).reshape(-1, 2)
        prior = stats.multivariate_normal(*gaussian_prior((0.5 + epsilon) / 0.5, 3, 2))
        weights = prior.logpdf(bets) + 2 * np.log(grid[1] - grid[0]) - bets**2 @ [20, 12] / 2

        def wealth(x):
            return np.logaddexp.reduce(
                weights + bets @ [20 * (0.75 - x[0]), 12 * (x[1] - 0.3)] / 0.5
            )
    else:
        streams = list(map(conjugate, before, since))

        def wealth(x):
            return streams[0](x[0]) + streams[1](x[1])

    reversed_only = {"type": "ineq", "fun": lambda x: x[1] - x[0] - epsilon}
    least = minimize(
        wealth, [0.4, 0.6], bounds=[(0.01, 0.99)] * 2, constraints=reversed_only, tol=1e-12
    )
    assert fresh_evidence(problem, before, since) == pytest.approx(least.fun, abs=1e-5)


GAPS = {"gaussian": 0.1, "bernoulli": 0.05, "poisson": 0.15, "exponential": 0.1}


def frozen_error_rate(family, two_sided, delta):
    market = many_near_ties(family, GAPS[family], two_sided)
    result = provoked(market, True, 40, two_sided=two_sided, delta=delta, stopping="verify")
    return error_rate(result)


@pytest.mark.parametrize("two_sided", [False, True])
@pytest.mark.parametrize("family", LEVELS)
@pytest.mark.slow
def test_errors_stay_under_delta(family, two_sided, delta=0.1):
    settings = {"two_sided": two_sided, "delta": delta, "stopping": "verify"}
    assert worst_error_rate(near_tie(family, GAPS[family]), 100, **settings) < delta
    assert frozen_error_rate(family, two_sided, delta) < delta


@pytest.mark.parametrize("two_sided", [False, True])
@pytest.mark.parametrize("family", ["gaussian", "poisson"])  # the others adopt too late to show it
@pytest.mark.slow
def test_that_check_fails_when_old_samples_count_as_fresh(family, two_sided, monkeypatch):
    monkeypatch.setitem(RULES, "verify", recycling(Verify))
    assert frozen_error_rate(family, two_sided, 0.1) > 0.1


# What follows holds under both rules.
BOTH = pytest.mark.parametrize("stopping", ["verify", "verify2"])


@BOTH
def test_no_rounding_clears_a_candidate(stopping):
    market = Market([[1e12 - 7, 1e12 - 7 + 2.5e-4]], [[0, 0]], sigma=1e-3)
    assert evaluate("stop-aware", market, stopping=stopping, episodes=60).correct.all()


@BOTH
def test_it_certifies_the_cheapest_matching(stopping):
    market = Market([[1, 0], [0, 1]], [[0, 0.1], [0.1, 0]])
    result = evaluate("stop-aware", market, True, stopping=stopping)
    assert result.correct.all() and result.stopping_times.mean() < 400


@pytest.mark.filterwarnings("error")
@BOTH
def test_a_tied_market_with_a_certifiable_matching_always_stops(stopping):
    market = Market([[1, 0, 1], [1, 0, 0]], [[0, 1, 2], [0, 0, 1]])
    assert evaluate("stop-aware", market, stopping=stopping, episodes=3000).correct.all()


@pytest.mark.parametrize("two_sided", [False, True])
@BOTH
def test_a_tied_market_is_accepted_exactly_when_some_matching_is_certifiable(two_sided, stopping):
    verdicts = set()
    for mu, eta in np.random.default_rng(0).integers(3, size=(80, 2, 3, 3)):
        # A learning side's tie may block, so it is counted as a gain.
        certifiable = any(
            all(
                k == m[i]
                or mu[i, k] < mu[i, m[i]]
                or eta[i, k] + 0.5 * two_sided <= eta[m.index(k), k]
                for i, k in np.ndindex(3, 3)
            )
            for m in stable_matchings(mu, eta)
        )
        verdicts.add(certifiable)
        run = functools.partial(
            evaluate, "stop-aware", Market(mu, eta), two_sided, 0.01, stopping, 3
        )
        if certifiable:
            assert run().correct.all()
        else:
            with pytest.raises(ValueError, match="every stable matching"):
                run()
    assert verdicts == {False, True}


@pytest.mark.parametrize("agent", COMPILED_AGENTS)
@pytest.mark.parametrize("two_sided", [False, True])
@pytest.mark.slow
@BOTH
def test_observations_are_enough(agent, two_sided, stopping):
    for markets in MarketGenerator("random", 3, 4, 0.7), MarketGenerator("random", 8, 6, 1.5):
        settings = {"stopping": stopping, "episodes": 5, "delta": 0.05, "epsilon": 0.2 * two_sided}
        runs = [evaluate(agent, markets, two_sided, compiled=c, **settings) for c in (True, False)]
        np.testing.assert_equal(*map(dataclasses.asdict, runs))
        assert not runs[0].truncated.any()


@pytest.mark.parametrize("family", slow_unless_gaussian(["gaussian", "poisson"]))
@BOTH
def test_a_saved_experiment_resumes_exactly(family, tmp_path, stopping):
    market = MarketGenerator("random", 3, 2, 0.7, family=family).draw(1)
    settings = {"two_sided": True, "delta": 0.1, "stopping": stopping}
    env = MatchingMarketEnv(market, **settings)
    for seed in range(3):
        experiment, _ = Experiment(3, 2, family=family, sigma=1.0, **settings), env.reset(seed=seed)
        while not experiment.certified:
            observation, _, terminated, _, info = env.step(pair := experiment.ask())
            experiment.tell(*pair, info["player_reward"], info["arm_reward"])
            if experiment.samples % 3 == 0 or terminated:
                experiment.save(tmp_path / f"{seed}.json")
                experiment = Experiment.load(tmp_path / f"{seed}.json")
            np.testing.assert_equal(experiment.observation, observation)
            assert experiment.certified == terminated
        expected = evaluate("stop-aware", market, seed=seed, episodes=1, **settings)
        assert experiment.certified_at == expected.stopping_times[0]


@BOTH
def test_a_log_sorted_by_reward_clears_nothing(tmp_path, stopping):
    rewards = np.sort(np.random.default_rng(0).normal(size=200))
    rows = [f"0,0,{a}\n0,1,{b}\n" for a, b in zip(rewards[::-1], rewards, strict=True)]
    (tmp_path / "log.csv").write_text("player,arm,reward\n" + "".join(rows))
    experiment = Experiment(1, 2, sigma=1.0, stopping=stopping)
    experiment.tell_log(tmp_path / "log.csv")
    # A certificate that was reached and then withheld has no time either.
    assert experiment.certified_at is None and experiment.withheld is None


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("shape", [(1, 1), (3, 4)])
@BOTH
def test_the_checkers_are_silent(shape, stopping):
    markets = MarketGenerator("random", *shape)
    env = gym.make("MatchingMarket-v0", market=markets, stopping=stopping, render_mode="ansi")
    check_env(env.unwrapped)
    sb3_check_env(env.unwrapped)
    assert wrappers.PairFeatures(env).reset(seed=0)[0].max() == 1


@BOTH
def test_the_vector_env_matches_single_ones(stopping):
    make = functools.partial(
        gym.make_vec, "MatchingMarket-v0", 3, market="random", stopping=stopping, delta=0.3
    )
    native, sync = make(), make(vectorization_mode="sync")
    (observation, _), agent, ends = native.reset(seed=0), StopAware(native), 0
    sync.reset(seed=0)
    for _ in range(500):
        actions = agent.predict(observation)[0]
        observation, *_ = step = native.step(actions)
        np.testing.assert_equal(step, sync.step(actions))
        ends += step[2].sum()
    assert ends


def test_results_record_their_rule_and_are_never_mixed(cli, tmp_path):
    small = "--tasks serial-one --episodes 20 --agents stop-aware --json"
    verify, mixture = (
        cli(f"benchmark {small} --rule {r} --output {r}") for r in ("verify", "mixture")
    )
    assert verify["agents"][0]["score"] < 0.85 * mixture["agents"][0]["score"]
    assert "differ in stopping" in cli("report verify mixture", fails=True)
    assert "(stopping is verify" in cli(f"benchmark {small} --output verify", fails=True)


@pytest.mark.slow
def test_the_score():
    assert run_suite("stop-aware", stopping="verify2").agents[0]["score"] <= 2.15
