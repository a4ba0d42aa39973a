"""Files that released versions wrote. They must open in every later one, so never rewrite them."""

import json
import pickle
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
from support import studies

from matching_agents import Experiment, evaluate, run_suite
from matching_agents.suite.results import read_results
from matching_agents.suite.scoring import score_results
from matching_gym import Market, MarketGenerator, Problem, __version__, fluid_path, lower_bound
from matching_gym.real_track import REAL_TASKS
from matching_gym.suite import TASKS

pytestmark = pytest.mark.core

DATA = Path(__file__).parents[1] / "data"


def test_market_version_1():
    names = {"player_names": ["Zoë"], "arm_names": ["north", "south"]}
    expected = Market([[0.8, 0.25]], [[1, 0.5]], "bernoulli", **names)
    assert Market.load(DATA / "market-v1.json") == expected


def test_experiment_version_1():
    experiment = Experiment.load(DATA / "experiment-v1.json")
    assert (experiment.samples, experiment.certified) == (20, True)
    assert experiment.observation["player_means"].tolist() == [0.875, 0.125]
    assert experiment.recommendation == {"Zoë": "north"}


def test_experiment_version_5_keeps_its_pending_and_cancelled_trials():
    experiment = Experiment.load(DATA / "experiment-v5-in-flight.json")  # an arm has joined
    assert experiment.pending == [("Bo", "Art"), ("Cy", "Web")]
    for pair in ("Cy", "Web"), ("Ann", "Lab"):
        experiment.tell(*pair, 3, 3)
    assert experiment.trials["trial"].tolist() == [1, 2, 3, 6, 4]


def test_experiment_version_6(tmp_path, uncompiled):
    experiment = Experiment.load(DATA / "experiment-v6.json")
    experiment.save(tmp_path / "e.json")
    documents = (
        json.loads(path.read_text()) for path in (DATA / "experiment-v6.json", tmp_path / "e.json")
    )
    old, new = ([own["programme"], own["trials"]] for own in documents)
    assert old == new and experiment.estimate().matching == {"Ann": "Web", "Bo": "Art", "Cy": "Art"}
    experiment.tell("Cy", "Art", 2)
    assert experiment.trials["arm_reward"].tolist() == [4, 6]


def test_results_version_1():
    results = read_results([DATA / "results-v1"])
    samples = results.episodes.query("agent == 'att'")["samples"]
    assert samples.sum() == results.counts["att"]["toy-2x2-two"].sum()
    scores = {row["agent"]: row["score"] for row in score_results(results).agents}
    assert scores["att"] == pytest.approx(samples.mean() / 8.9278, rel=1e-4)


@pytest.mark.slow
def test_a_goal_that_was_certified_without_regard_to_tied_ranks_is_tested_anew(tmp_path):
    with pytest.warns(UserWarning, match="earlier release"):
        experiment = Experiment.load(DATA / "experiment-v2-tied-goal.json")
    assert experiment.samples == 43 and experiment.recommendation == {0: 0, 1: 2, 2: 1}
    experiment.save(tmp_path / "e.json")
    with warnings.catch_warnings(action="error"):
        assert Experiment.load(tmp_path / "e.json").samples == 43


def test_results_of_another_release_are_read_but_not_resumed(tmp_path):
    folder = shutil.copytree(DATA / "results-v1", tmp_path / "old")
    with pytest.raises(ValueError, match=f"release 0.1.0, and this is {__version__}"):
        run_suite(["att", "uniform"], folder, ["toy-2x2-two"], 3)
    run_suite("iatt", tmp_path / "new", ["toy-2x2-two"], 3)
    versions = read_results([folder, tmp_path / "new"]).settings["versions"]
    assert versions["matching-gym"] == f"0.1.0 and {__version__}"


@pytest.mark.parametrize("release", ["cde8e2c", "ee18f8e"])
def test_pickles_of_public_values(release):
    old = pickle.loads((DATA / f"values-{release}.pickle").read_bytes())
    market = Market([[2, 0], [1, 0]], [[1, 1], [0, 0]], player_names=["Zoë", "Bo"])
    assert old["market"] == market and old["market"].scaled(1).head(2) == market
    assert old["generator"].draw(1) == MarketGenerator("spc", 3, gap=1.0).draw(1)
    assert old["problem"] == Problem(2, 2, True) and old["problem"].allowed.all()
    assert old["task"] == TASKS["serial-two"]
    for name, now in {
        "evaluation": evaluate("att", old["market"], episodes=3),
        "bound": lower_bound(old["market"]),
        "path": fluid_path(old["market"]),
    }.items():
        assert type(old[name]) is type(now)
        for field, value in vars(now).items():
            value = value * np.nan if field == "instability" else value  # they did not measure it
            np.testing.assert_allclose(getattr(old[name], field), value, rtol=1e-6, atol=1e-9)
    if release != "cde8e2c":
        assert old["seated problem"] == Problem.of(old["seated market"], stopping="verify")
        assert old["seated problem"].seating.capacities.tolist() == [2, 1]
        assert old["real task"] == REAL_TASKS["ties-5x4-two"]
        assert old["scores"].agents[0]["episodes"] == 3
        assert old["analysis"].challenges.shape == (4,)


@pytest.mark.slow
@pytest.mark.parametrize("saved", json.loads((DATA / "experiments-v2-halfway.json").read_text()))
def test_a_study_of_version_2_ends_where_its_own_release_ended_it(saved, tmp_path):
    (tmp_path / "e.json").write_text(json.dumps(saved["document"]))
    Experiment.load(tmp_path / "e.json").save(tmp_path / "upgraded.json")
    experiment = Experiment.load(tmp_path / "upgraded.json")
    while experiment.samples < saved["end"]:
        studies.step(experiment, saved["seed"])
    assert experiment.certified_at == saved["end"]
    experiment.correct(1)  # so all is judged again, from the totals
    assert experiment.certified_at == saved["end"]
    assert len(experiment.trials) == saved["end"] - sum(saved["document"]["counts"])
