"""A stated sigma that the rewards refute."""

import warnings

import numpy as np
import pytest

from matching_agents import Experiment
from matching_gym import Problem
from matching_gym.problem.building import state_at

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


def certified_study(seed, **settings):
    rng = np.random.default_rng(seed)
    study = Experiment(2, 2, True, stopping="verify2", **settings)
    while not study.certified:
        for i, k in study.ask_batch():
            study.tell(i, k, *np.clip(rng.normal(5.0 + (i == k), 1.0, 2), 0, 10))
    return study


@pytest.mark.parametrize("seed", range(5))
def test_the_same_sigma_changes_nothing(seed, tmp_path):
    study = certified_study(seed, sigma=1.0)
    study.save(tmp_path / "before.json")
    study.restate_sigma(1)
    study.save(tmp_path / "after.json")
    assert study.certified
    assert (tmp_path / "after.json").read_bytes() == (tmp_path / "before.json").read_bytes()


@pytest.mark.slow
def test_ratings_have_no_sigma_to_restate():
    study = certified_study(0, family="bounded", bounds=(0, 10))
    with pytest.warns(UserWarning, match="bounded rewards have no sigma"):
        study.restate_sigma(3)
    assert study.certified


@pytest.mark.parametrize("first, second", [(1.0, 3.0), (3.0, 1.0)])
def test_a_restatement_keeps_the_shares_of_delta(first, second, tmp_path):
    def start(sigma):
        return Experiment(2, 2, True, sigma=sigma, epsilon=0.1, stopping="verify2")

    def shares(study):
        return [
            study._ledger.evidence.state[name][0]
            for name in ("first_share", "later_share", "player_scale")
        ]

    study = start(first)
    assert shares(study) != shares(start(second))
    study.tell(0, 0, 1.0, 1.0)
    study.restate_sigma(second)
    study.change(seats={0: 2})
    study.save(tmp_path / "study.json")
    replayed = Experiment.load(tmp_path / "study.json")
    replayed.discard(1)
    for own in study, Experiment.load(tmp_path / "study.json"), replayed:
        assert own.problem.sigma == second and shares(own) == shares(start(first))


@pytest.mark.parametrize("epsilon", [0.0, 0.02, 0.5])
def test_evidence_under_a_larger_sigma_is_within_a_power_of_that_under_a_smaller(epsilon):
    rng = np.random.default_rng(0)
    for _ in range(100):
        means = np.array([[[rng.exponential(0.5), 0.0]]] * 2)
        counts, sigmas = np.ceil(10 ** rng.uniform(0, 4, 2)), np.sort(rng.uniform(0.2, 3, 2))
        problems = [Problem(1, 2, sigma=s, epsilon=epsilon, stopping="verify2") for s in sigmas]
        states = [state_at(problem, means, counts).plain(0) for problem in problems]
        smaller, larger = (state.comparison_evidence(0, 0, 1) for state in states)
        assert -np.inf < larger <= (sigmas[0] / sigmas[1]) ** 2 * smaller + 1e-9
