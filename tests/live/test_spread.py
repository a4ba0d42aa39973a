"""A stated sigma that the rewards refute."""

import warnings

import numpy as np
import pytest

from matching_agents import Experiment

pytestmark = pytest.mark.core


def run(seed, deviation, gap, trials):
    rng, experiment = np.random.default_rng(seed), Experiment(1, 2, sigma=1.0, delta=1e-3)
    withheld = False
    while experiment.samples < trials and not experiment.certified:
        arm = experiment.samples % 2
        experiment.tell(0, arm, rng.normal(gap * arm, deviation))
        withheld |= experiment.withheld is not None
    return experiment, withheld


def test_no_sigma_is_warned_of():
    with pytest.warns(UserWarning, match="no sigma"):
        Experiment(1, 2)
    with warnings.catch_warnings(action="error"):
        Experiment(1, 2, sigma=1.0), Experiment(1, 2, family="bernoulli")


def test_a_true_sigma_is_not_refuted():
    assert not any(run(seed, 1.0, 0.0, 100)[1] for seed in range(150))


@pytest.mark.filterwarnings("ignore:the certificate")
def test_an_understated_sigma_is_refuted_once_there_are_repeats():
    experiments = [run(seed, 3.0, 0.3, 100)[0] for seed in range(200)]
    assert max(e.samples for e in experiments if e.certified) <= 12
    assert sum(e.withheld is not None for e in experiments) >= 160


@pytest.mark.filterwarnings("ignore:the certificate")
def test_the_reason_survives_a_save_and_a_larger_sigma_lifts_it(tmp_path):
    experiment = Experiment(1, 2, sigma=1.0)
    with pytest.warns(UserWarning, match="withheld: the players' rewards .* refutes sigma = 1"):
        for arm, score in [(0, 70), (0, 90), (1, 10), (1, 30)] * 10:
            experiment.tell(0, arm, score)
    experiment.save(tmp_path / "state.json")
    experiment = Experiment.load(tmp_path / "state.json")
    assert "deviation of 10.3," in experiment.withheld
    assert (experiment.certified, experiment.certified_at) == (False, None)
    experiment.restate_sigma(12)
    assert (experiment.certified, experiment.certified_at, experiment.withheld) == (True, 40, None)


def test_one_noisy_pair_is_not_hidden_by_quiet_ones():
    experiment = Experiment(["p"], ["quiet", "noisy"], True, sigma=1.0)
    for _ in range(500):
        experiment.tell("p", "quiet", 0.0, 0.0)
    for reward in -6.0, 6.0, -6.0, 6.0:
        experiment.tell("p", "noisy", 0.0, reward)
    assert "the arms' rewards of (p, noisy)" in experiment.withheld
