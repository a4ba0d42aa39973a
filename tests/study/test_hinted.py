"""Hints and planned rounds: what they gain, and that no certificate rests on them."""

import dataclasses
import json
import runpy

import numpy as np
import pandas as pd
import pytest
from support.processes import ROOT

from matching_agents import Experiment
from matching_gym.errors import StudyWarning

PLAYERS, ARMS = ["Ann", "Bo", "Cy"], ["Art", "Web", "Lab"]
WISHES = np.array([[1.0, 3, 2], [2, 1, 3], [3, 2, 1]])


def study(two_sided=True, **settings):
    return Experiment(PLAYERS, ARMS, two_sided, sigma=1.0, **settings)


def run(experiment, means, rounds, seed=0):
    rng = np.random.default_rng(seed)
    for _ in range(rounds):
        for i, k in experiment.ask_batch():
            experiment.tell(i, k, *rng.normal(means[:, i, k]))


@pytest.mark.slow
def test_it_beats_the_manual_way_and_a_models_predictions():
    example = runpy.run_path(str(ROOT / "examples/short_study.py"))
    kinds = "shared fields", "one-sided"
    found = [example["cohort"](kind, "poor", 2000 + n) for kind in kinds for n in range(6)]
    ours, *by_hand, held = np.mean(found, axis=0)
    assert ours < 0.9 * min(by_hand) and held >= 0.75
    ours, *predicted, _ = example["platform"](2000)
    assert ours <= 1.5 * min(predicted)  # one market, whose count varies by about a fifth


def test_hints_steer_the_first_round_and_the_estimate_on_any_scale():
    wished = {"Ann": "Web", "Bo": "Lab", "Cy": "Art"}
    for hints in WISHES, 1e6 + 1e3 * WISHES:
        experiment = study(player_hints=hints, arm_hints=hints)
        assert experiment.estimate().matching == wished == dict(experiment.ask_batch())
        assert experiment.samples == 0 and experiment.trials.empty
    later = study()
    later.change(player_hints=WISHES, arm_hints=WISHES)
    assert later.estimate() == study(player_hints=WISHES, arm_hints=WISHES).estimate()


@pytest.mark.parametrize("sign", [1, 0, -1])
def test_the_trials_show_how_good_the_hints_are(sign):
    rng = np.random.default_rng(1)
    means, other = 1.5 * rng.normal(size=(2, 2, 20, 6))
    hints = sign * means[0] + (0.6 if sign else 1) * other[0]
    experiment = Experiment(20, 6, True, sigma=1.0, capacities=4, player_hints=hints)
    run(experiment, means, 4)
    guess = experiment.estimate()
    (low, _, high), truth = guess.hint_quality["players"], np.corrcoef(hints.flat, means[0].flat)
    assert low - 0.05 < truth[0, 1] < high + 0.05 and (low > 0.5, high < -0.5) == (
        sign > 0,
        sign < 0,
    )
    assert list(guess.hint_quality) == ["players"]
    misses = (guess.means - means) / guess.standard_errors
    assert 0.8 < np.sqrt(np.mean(misses**2)) < 1.25
    assert json.loads(json.dumps(dataclasses.asdict(guess)))["favours"] == guess.favours


def test_false_hints_change_no_evidence_and_only_delay_the_right_certificate(tmp_path):
    means, rng = np.array([4 * np.eye(3)] * 2), np.random.default_rng(0)
    settings = {"sigma": 1.0, "stopping": "verify2"}
    lies = np.roll(means[0], 1, axis=1)
    hinted = Experiment(3, 3, True, player_hints=lies, arm_hints=lies, **settings)
    plain = Experiment(3, 3, True, **settings)
    while not plain.certified:
        for i, k in hinted.ask_batch():
            rewards = rng.normal(means[:, i, k])
            hinted.cancel(i, k), hinted.tell(i, k, *rewards, id=plain.samples)
            plain.tell(i, k, *rewards)
        assert plain.samples < 200
    for key, values in plain.observation.items():
        if "fresh" not in key and "clear" not in key:
            np.testing.assert_array_equal(hinted.observation[key], values, key)
    assert hinted.recommendation == plain.recommendation == {0: 0, 1: 1, 2: 2}
    assert not Experiment(3, 3, True, player_hints=1e9 * means[0], **settings).certified


def test_new_hints_keep_a_certificate_and_say_what_they_replace():
    experiment = Experiment(2, 2, True, sigma=1.0, stopping="verify2", arm_hints=np.eye(2))
    while not experiment.certified:
        run(experiment, np.array([9 * np.eye(2)] * 2), 1, experiment.samples)
    with pytest.warns(StudyWarning, match="replace the old, so 2 pairs lose theirs"):
        experiment.change(arm_hints=[[0, 1], [None, None]], planned_rounds=9)
    assert experiment.certified


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("student,first,second\nann,Web,Lab\nBo,Lab,Art\nCy,Art,Web", {}),
        ("name,Art,Web,Lab\nAnn,3,1,2\nBo,2,3,1\nCy,1,2,3", {"hint_values": "ranks"}),
        ("team,intern,score\nWeb,Ann,9\nArt,Ann,2\nLab,Bo,8\nWeb,Bo,1\nArt,Cy,7\nLab,Cy,2", {}),
        (
            "name,friend,first\nAnn,Art,Web\nBo,Web,Lab\nCy,Lab,Art",
            {"reading": {"columns": ["first"]}, "hint_values": "lists"},
        ),
    ],
)
def test_hints_come_through_the_one_reader(text, options, write):
    experiment = study(player_hints=write(text), **options)
    assert experiment.estimate().means[0].argmax(axis=1).tolist() == [1, 2, 0]
    assert "For Ann, they put Web first" in experiment.account


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"two_sided": False, "arm_ranks": WISHES, "arm_hints": WISHES}, "arm_hints are for"),
        ({"player_hints": WISHES[1:]}, r"shape \(2, 3\), but the study has \(3, 3\)"),
        ({"player_hints": pd.DataFrame({"Art": [2.5], "Web": [7.5]}, ["Di"])}, "'Di' is missing"),
        ({"hint_values": "ranks"}, "hint_values"),
        ({"player_hints": WISHES, "reading": {"unranked": 0}}, "unranked"),
        ({"planned_rounds": 0}, "planned_rounds"),
        ({"repeats": "no"}, "repeats"),
        ({"repeats": False, "agent": "att"}, "give no agent"),
    ],
)
def test_what_cannot_be_obeyed_is_refused(settings, words):
    with pytest.raises(ValueError, match=words):
        study(**settings)


def test_hints_outlast_a_save_and_a_change_of_people(tmp_path):
    experiment = study(player_hints=np.where(WISHES > 1, WISHES, np.nan), planned_rounds=2)
    experiment.change(add_players="Di", add_arms=["Gym", "Inn"], remove_players="Bo")
    experiment.save(tmp_path / "e.json")
    again = Experiment.load(tmp_path / "e.json")
    assert again.estimate() == experiment.estimate() and again.ask_batch() == experiment.ask_batch()
    assert again.estimate().means[0, 0].argmax() == 1


@pytest.mark.parametrize(("goal", "side"), [("player-optimal", "players"), ("arm-optimal", "arms")])
def test_the_answer_honours_the_goal(goal, side, uncompiled):
    means = np.array([3 * np.eye(2), 6 - 6 * np.eye(2)])  # both matchings are stable
    experiment = Experiment(2, 2, True, sigma=0.5, goal=goal, planned_rounds=3, delta=1e-100)
    for _ in range(2):
        for pair in np.ndindex(2, 2):
            experiment.tell(*pair, *means[:, *pair])
    guess = experiment.estimate()
    assert not experiment.certified and guess.favours == side
    assert guess.matching == ({0: 0, 1: 1} if side == "players" else {0: 1, 1: 0})


def test_the_agent_takes_over_after_the_planned_rounds(tmp_path):
    means = np.array([4 * np.eye(3)] * 2)
    experiment = Experiment(3, 3, True, sigma=1.0, planned_rounds=2, stopping="verify2")
    for pair in experiment.ask_batch():  # a round that never ran uses none up
        experiment.cancel(*pair)
    for _ in range(3):  # and single trials add up to one
        pair = experiment.ask()
        experiment.save(tmp_path / "e.json")
        assert (experiment := Experiment.load(tmp_path / "e.json")).ask() == pair
        experiment.tell(*pair, *means[:, *pair])
    run(experiment, means, 1)
    with pytest.warns(StudyWarning, match="2 planned rounds are over"):
        run(experiment, means, 30)
    assert experiment.certified


@pytest.mark.slow
def test_a_plan_allows_for_hints(cli):
    line = "experiment plan --size 16x8 --capacities 2 --bounds 1 7 --noise 1 --studies 3"
    line += " --max-rounds 1 --planned-rounds 2 --rounds 2 --no-repeats --json"
    without, hinted = (cli(line + more)["early"][0] for more in ("", " --hints 0.95"))
    assert hinted["blocking_pairs"] < 0.5 * without["blocking_pairs"]
    assert "needs hints" in cli(f"{line} --hinted 0.5", fails=True)
