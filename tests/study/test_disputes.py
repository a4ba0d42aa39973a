"""A certificate that the trials, taken together, contradict."""

import warnings

import numpy as np
import pytest

from matching_agents import Experiment

pytestmark = pytest.mark.filterwarnings("ignore:the certificate is withheld")


def run_until_certified(experiment, means, rng, batches=False):
    for _ in range(5000):
        if experiment.certified:
            return
        for pair in experiment.ask_batch() if batches else [experiment.ask()]:
            experiment.tell(*pair, *rng.normal(np.array(means)[:, *pair]))
    raise AssertionError("it did not stop")


@pytest.mark.parametrize("batches", [False, True])
def test_it_is_withheld_while_a_cleared_pair_blocks_and_the_study_can_go_on(batches, tmp_path):
    experiment, rng = Experiment(1, 2, sigma=2.0, stopping="verify"), np.random.default_rng(0)
    run_until_certified(experiment, [[[1, 0]]], rng)
    with pytest.warns(UserWarning, match=r"withheld: .* \(0, 1\) blocks"):
        for reward in rng.normal(2, size=2000):
            experiment.tell(0, 1, reward)
    experiment.save(tmp_path / "e.json")
    copy = Experiment.load(tmp_path / "e.json")
    assert (copy.certified, copy.certified_at, "(0, 1) blocks" in copy.withheld) == (
        False,
        None,
        True,
    )
    for reward in rng.normal(3, size=2000):
        copy.tell(0, 0, reward)
    assert (copy.certified, copy.withheld, copy.recommendation) == (True, None, {0: 0})
    run_until_certified(experiment, [[[1, 2]]], rng, batches)
    assert experiment.recommendation == {0: 1}


def test_a_table_sorted_by_arm_and_rating_does_not_end_falsely_certified():
    verdicts = []
    for seed in range(20):
        ratings = np.sort(np.random.default_rng(seed).normal([[0.5], [0]], 1, (2, 200)))
        experiment = Experiment(1, 2, sigma=1.0, delta=0.05, stopping="verify")
        for arm in 1, 0:  # the better arm's worst ratings meet the other's mean
            for reward in ratings[arm]:
                experiment.tell(0, arm, reward)
        verdicts.append((experiment.certified, experiment.recommendation[0]))
    assert (True, 1) not in verdicts and (False, 1) in verdicts


@pytest.mark.slow
def test_a_goal_is_withheld_when_the_trials_open_a_cycle():
    rng = np.random.default_rng(0)
    experiment = Experiment(2, 2, True, sigma=2.0, stopping="verify", goal="arm-optimal")
    run_until_certified(experiment, [[[0, 2], [2, 0]], [[2, 0], [0, 2]]], rng)
    assert experiment.recommendation == {0: 0, 1: 1}
    # It stays stable, as the players now like their arms, but both arms would gain by a swap.
    for i, k in [(0, 0), (1, 1)] * 2000:
        experiment.tell(i, k, *rng.normal([3, -1]))
    assert not experiment.certified and "not arm-optimal" in experiment.withheld


@pytest.mark.parametrize("goal", ["stable", pytest.param("player-optimal", marks=pytest.mark.slow)])
def test_a_pair_that_blocks_when_sigma_is_restated_is_not_cleared(goal):
    for seed in range(10):
        rng = np.random.default_rng(seed)
        experiment = Experiment(1, 3, sigma=1.0, stopping="verify", goal=goal)
        run_until_certified(experiment, [[[2, 0, 0]]], rng)
        for reward in rng.normal(3, size=300):
            experiment.tell(0, 1, reward)
        experiment.restate_sigma(3)
        assert experiment.recommendation == {0: 1}
        with warnings.catch_warnings(action="error"):
            run_until_certified(experiment, [[[2, 3, 0]]], rng)
        assert experiment.recommendation == {0: 1}
