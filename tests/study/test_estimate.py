"""Early answers, against a dense solve and against simulated studies."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import multivariate_normal
from support.families import slow_unless_gaussian
from support.processes import ROOT

from matching_agents import Experiment
from matching_agents.study import estimate
from matching_agents.study.model import _Solution


@pytest.fixture(scope="module")
def example():
    return runpy.run_path(str(ROOT / "examples/early_answers.py"))


def test_the_crossed_solve_is_the_dense_one():
    rng, logs = np.random.default_rng(0), np.log([0.3, 0.8, 0.5, 1.7])
    precisions = rng.integers(0, 4, (5, 3)) * rng.uniform(0.5, 2, (5, 3))
    means, seen = rng.normal(size=(5, 3)) * (precisions > 0), precisions.ravel() > 0
    prior = 0.3 * np.kron(np.eye(5), np.ones((3, 3))) + 0.8 * np.kron(np.ones((5, 5)), np.eye(3))
    prior += np.diag(0.5 + (extra := rng.uniform(0, 0.4, (5, 3))).ravel())
    observed = prior[np.ix_(seen, seen)] + np.diag(1.7 / precisions.ravel()[seen])
    gain, y = prior[:, seen] @ np.linalg.inv(observed), means.ravel()[seen]
    solution = _Solution(means, precisions, logs, extra)
    likelihood = multivariate_normal(cov=observed).logpdf(y)
    assert solution.deviance == pytest.approx(-2 * likelihood - len(y) * np.log(2 * np.pi))
    np.testing.assert_allclose(sum(solution.parts()).ravel(), gain @ y)
    draws = np.array([sum(solution.parts(rng)).ravel() for _ in range(15_000)])
    np.testing.assert_allclose(np.cov(draws.T), prior - gain @ prior[seen], atol=0.06)


@pytest.mark.slow
def test_it_is_about_right_where_the_model_is_not(example, monkeypatch):
    monkeypatch.setattr(estimate, "_MOST_DRAWS", 200)
    found = [
        example["early_figures"](kind, 1000 + n) for kind in example["KINDS"] for n in range(5)
    ]
    stable, stated, blocking, expected, held = np.mean(found, axis=0).T
    assert np.abs(stable - stated).max() < 0.2 and held.min() >= 0.72 and held.mean() < 0.99
    assert stable[-1] > stable[0] + 0.5 and np.allclose(blocking, expected, rtol=0.3, atol=0.3)


@pytest.mark.slow
def test_the_forecast_is_near_the_rounds_that_follow(example):
    ratios = [example["forecast_ratios"]("one-sided", 1000 + n)[0] for n in range(5)]
    assert np.sum(np.abs(np.log2(ratios)) <= 1) >= 4


@pytest.mark.parametrize("scale", [1e-6, 1.0, 1e6])
def test_it_ignores_units_changes_nothing_and_is_never_sure(scale, tmp_path):
    def study(scale):
        experiment = Experiment(2, 3, True, sigma=scale, epsilon=0.3 * scale, stopping="verify2")
        for n, rewards in enumerate(np.random.default_rng(0).normal(size=(14, 2))):
            experiment.tell(n % 2, n % 3, *scale * (rewards + n % 3 + 50))
        return experiment

    experiment, plain = study(scale), study(1.0).estimate()
    experiment.save(tmp_path / "before")
    guess, left = experiment.estimate(), experiment.forecast()
    experiment.save(tmp_path / "after")
    assert (tmp_path / "before").read_text() == (tmp_path / "after").read_text()
    assert guess.matching == plain.matching and left.is_reached and left.rounds > 1
    assert guess.chance_stable == pytest.approx(plain.chance_stable, abs=0.02)
    assert guess.instability_bound == pytest.approx(scale * plain.instability_bound, rel=0.05)
    assert guess.blocking_pairs >= sum(chance for *_, chance in guess.doubtful) - 1e-9 > 0
    while not experiment.certified:
        for i, k in experiment.ask_batch():
            experiment.tell(i, k, *[scale * (50 + 30 * (i == k))] * 2)
        experiment.restate_sigma(20 * scale) if experiment.withheld else None
    assert experiment.estimate().matching == experiment.recommendation
    assert 0.99 < experiment.estimate().chance_stable < 1


@pytest.mark.parametrize(
    "family", slow_unless_gaussian(["gaussian", "bernoulli", "poisson", "exponential", "bounded"])
)
def test_with_no_trials_or_equal_ones_it_knows_little(family):
    bounds = (1, 10) if family == "bounded" else None
    experiment = Experiment(4, 3, True, family=family, sigma=0.2, bounds=bounds)
    assert experiment.estimate().chance_stable < 0.3 and experiment.forecast() is None
    for pair in np.ndindex(4, 3):
        experiment.tell(*pair, 1, 1)
    assert 0 < experiment.estimate().chance_stable < 0.9


@pytest.mark.slow
def test_a_plan_has_a_table_and_a_plot_and_shows_truncated_studies(cli):
    line = "experiment plan --size 6x3 --capacities 2 --bounds 1 10 --noise 1.2 --studies 6"
    found = cli(f"{line} --epsilon 2 0.05 1 --max-rounds 300 --picture p.svg --json")
    assert [row["rounds"] for row in found["early"]] == [5, 10, 20, 50]
    assert found["early"][0]["largest_gain"] > found["early"][-1]["largest_gain"]
    tiny, middle, wide = found["certificate"]
    assert tiny["truncated"] >= 3 and middle["median"] > wide["median"] and not wide["truncated"]
    assert "<svg" in Path("p.svg").read_text()
    assert "over 20" in cli(f"{line} --side one --rounds 3 --max-rounds 20")
    assert "noise below 4.5" in cli(f"{line} --noise 5", fails=True)
