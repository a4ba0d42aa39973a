"""The keys of a study's file, which no renaming in the source may change."""

import json

import pytest

from matching_agents import Experiment, Uniform
from matching_agents.study import saving
from matching_gym import Problem, _moved
from matching_gym.core.stopping.fresh import DROPPED, EXPLORING, TESTING
from matching_gym.problem.building import allocate_states

TOTALS = "counts player_sums arm_sums player_scores arm_scores player_residues arm_residues"
HELD = "arm_of next_search"
FRESH = "base_counts base_scores fresh_counts fresh_sums"
VERIFY = f"{HELD} {FRESH} phase adoptions candidate tested_sides settled"
OF_STOP = {"mixture": "", "verify": VERIFY, "verify2": f"{VERIFY} bar pace is_contradicted"}
SPREAD = "variances base_variances fresh_squares"
OF_RATINGS = {
    "mixture": "variances",
    "verify": SPREAD,
    "verify2": f"{SPREAD} lowest highest low_counts low_sums low_squares",
}
OF_GOAL = {"stable": "", "arm-optimal": f"{HELD} duties is_witness"}


@pytest.mark.parametrize("stopping", OF_STOP)
@pytest.mark.parametrize("goal", OF_GOAL)
@pytest.mark.parametrize("family", ["gaussian", "bernoulli", "poisson", "exponential", "bounded"])
def test_the_keys_of_the_state(stopping, goal, family):
    bounds = (1, 10) if family == "bounded" else None
    problem = Problem(2, 3, True, family=family, bounds=bounds, stopping=stopping, goal=goal)
    document = saving.dump_state(problem, allocate_states(problem))
    expected = f"{OF_STOP[stopping]} {OF_GOAL[goal]} {OF_RATINGS[stopping] if bounds else ''}"
    assert set(document.pop("rule", ())) == set(expected.split())
    assert set(document) == set(TOTALS.split())


def test_the_numbers_of_the_phases():
    state = allocate_states(problem := Problem(2, 3, True, stopping="verify2"))
    for phase, number in {EXPLORING: 0, TESTING: 1, DROPPED: 2}.items():
        state["phase"][0] = phase
        assert saving.dump_state(problem, state)["rule"]["phase"] == number


def test_the_keys_of_track_and_stop(tmp_path):
    Experiment(2, 2, True, sigma=1.0, agent="track-and-stop").save(path := tmp_path / "e.json")
    assert json.loads(path.read_text())["tracking"] == {"until": 0, "weights": [0.0] * 4}


@pytest.mark.filterwarnings("error")
def test_an_agent_whose_sampler_was_renamed_is_restored(tmp_path, monkeypatch):
    Experiment(2, 2, True, sigma=1.0, agent=Uniform).save(path := tmp_path / "e.json")
    document = json.loads(path.read_text())
    now, document["own_agent"]["sampler"] = document["own_agent"]["sampler"], "Earlier"
    path.write_text(json.dumps(document))
    with pytest.warns(UserWarning, match="its sampler was Earlier"):
        Experiment.load(path)
    monkeypatch.setitem(_moved.RENAMED_CLASSES, "Earlier", now)
    assert isinstance(Experiment.load(path)._ledger.adviser.policy, Uniform)
