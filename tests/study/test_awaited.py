"""Trials that have ended, and ratings that come late, alone or never."""

from collections import defaultdict
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from matching_agents import Experiment
from matching_gym.errors import StudyWarning


def study(**settings):
    return Experiment(["Ann"], ["Art", "Web"], True, family="bounded", bounds=(1, 10), **settings)


def rows(experiment):
    return experiment.trials[["trial", "player_reward", "arm_reward"]].to_numpy().tolist()


def test_late_ratings_cost_no_trial(tmp_path):
    experiment, rng = Experiment(6, 2, True, sigma=1.0, capacities=3), np.random.default_rng(0)
    due = defaultdict(list)
    for now in range(40):
        assert len(batch := experiment.ask_batch()) == 6 and not experiment.ask_batch()
        experiment.end()
        for pair in batch:
            due[now + rng.poisson(5)].append(pair)
        for pair in due.pop(now, ()):
            experiment.tell(*pair, *rng.normal(size=2))
    experiment.save(tmp_path / "e.json")
    awaited = sorted(pair for pairs in due.values() for pair in pairs)
    assert sorted(Experiment.load(tmp_path / "e.json").pending) == awaited
    assert experiment.samples == 240 - len(awaited) and experiment.trials["trial"].is_unique


def test_an_ended_trial_is_fresh_only_if_it_was_asked_for_after_the_adoption():
    experiment = Experiment(1, 2, True, sigma=1.0, stopping="verify2")
    evidence = experiment._ledger.evidence
    experiment.ask_batch(closed=[1])
    experiment.tell(0, 0, 0.1, None, id="early")
    while not evidence.adoptions:
        for arm in 0, 1:
            experiment.tell(0, arm, 0.5 * arm, 0.0)
    experiment.end()
    assert experiment.ask_batch(closed=[1]) == [(0, 0)]
    experiment.end(0, 0)
    before = evidence.state["fresh_counts"].sum()
    experiment.tell(0, 0, None, 0.0, id="early")
    experiment.tell(0, 0, 0.0, None)
    assert evidence.state["fresh_counts"].sum() == before
    experiment.tell(0, 0, None, 0.0)
    assert evidence.state["fresh_counts"].sum() == before + 1 and not experiment.pending


@pytest.mark.slow
@pytest.mark.parametrize("bad_news_is_slow", [False, True])
def test_late_ratings_keep_the_guarantee_unless_the_delay_depends_on_them(bad_news_is_slow):
    wrong = 0
    for seed in range(30):
        experiment = Experiment(1, 2, arm_ranks=[[0, 0]], sigma=1.0, delta=0.1, stopping="verify2")
        rng, due, now = np.random.default_rng(seed), defaultdict(list), 0
        while not experiment.certified:
            ((_, arm),), now = experiment.ask_batch(), now + 1
            experiment.end()
            reward = rng.normal(0.5 * arm)
            is_held_up = bad_news_is_slow and arm == 0 and reward < 0.5
            due[now + rng.poisson(5) + 500 * is_held_up].append((arm, reward))
            for arm, reward in due.pop(now, ()):
                experiment.tell(0, arm, reward)
        wrong += experiment.recommendation[0] == 0
    assert wrong > 15 if bad_news_is_slow else wrong <= 3


def test_one_sides_rating_informs_the_estimate_and_nothing_else(tmp_path):
    rated, silent = study(planned_rounds=9), study(planned_rounds=9)
    for arm, rating in [("Art", 2), ("Web", 9)] * 2:
        for experiment in rated, silent:
            experiment.ask_batch(closed={"Art", "Web"} - {arm})
        rated.tell("Ann", arm, rating)
        silent.end()
    rated.cancel("Ann", "Web"), silent.cancel("Ann", "Web")
    rated.save(tmp_path / "e.json")
    rated = Experiment.load(tmp_path / "e.json")
    means = rated.estimate().means
    assert means[0, 0, 1] - means[0, 0, 0] > 4 and rated.estimate().matching == {"Ann": "Web"}
    assert rated.samples == 0 and not rated.observation["counts"].any()
    assert [rated.ask()] == rated.ask_batch() == silent.ask_batch()


def test_each_rating_is_joined_to_one_trial_and_counts_once():
    experiment = study()
    with pytest.raises(ValueError, match="arm_reward must be a number.*only a pending trial"):
        experiment.tell("Ann", "Art", 5)
    for _ in range(3):
        experiment.ask_batch(closed="Web"), experiment.end()
    with pytest.raises(ValueError, match=r"in \[1, 10\], not 11"):
        experiment.tell("Ann", "Art", None, 11)
    for ratings in (2, None), (3, None), (4, 5), (None, 6), (None, 7):
        experiment.tell("Ann", "Art", *ratings)
    assert rows(experiment) == [[3, 4, 5], [1, 2, 6], [2, 3, 7]] and not experiment.pending


def test_halves_with_ids_may_be_told_again_and_in_one_log():
    experiment, nan = study(), np.nan
    cells = [("a", 2, nan), ("b", nan, 9), ("a", nan, 3), ("c", 4, nan), ("c", 4, 5)]
    log = pd.DataFrame(cells, columns=["job", "player_reward", "arm_reward"])
    log = log.assign(player="Ann", arm="Art")
    for recorded in 2, 0:
        assert experiment.tell_log(log, id_column="job", skip_incomplete=True) == recorded
    experiment.tell("Ann", "Art", 1, 1)  # another trial, which must not take the place of b
    for _ in range(2):
        experiment.tell("Ann", "Art", 8, id="b")
    table = experiment.trials.set_index("id")[["player_reward", "arm_reward"]]
    assert table.loc[["a", "b", "c"]].to_numpy().tolist() == [[2, 3], [8, 9], [4, 5]]
    assert experiment.samples == 4
    with pytest.warns(StudyWarning, match="differs from what was told"):
        experiment.tell("Ann", "Art", 7, id="b")


@pytest.mark.parametrize("last", [["arm_reward"], ["player_reward", "arm_reward"]])
def test_halves_with_ids_cannot_smuggle_in_trials_that_were_told_without(last):
    experiment, ratings = study(), np.random.default_rng(0).uniform(1, 10, (2, 40))
    log = pd.DataFrame({"player_reward": ratings[0], "arm_reward": ratings[1]})
    log = log.assign(player="Ann", arm=["Art", "Web"] * 20)
    experiment.tell_log(log)
    options, log = {"id_column": "job", "skip_incomplete": True}, log.assign(job=range(40))
    experiment.tell_log(log.assign(arm_reward=np.nan), **options)
    with pytest.raises(ValueError, match="already told"):
        experiment.tell_log(log.assign(player_reward=np.nan).assign(**log[last]), **options)
    assert experiment.samples == 40


def test_a_lone_rating_is_never_replaced_lost_or_doubled_in_silence():
    experiment = study()
    for _ in range(3):
        experiment.ask_batch(closed="Web"), experiment.end()
    experiment.tell("Ann", "Art", 2, id="x")
    for again in ("Art", 3, None), ("Web", None, 3):
        with pytest.warns(StudyWarning, match="trial 1 differs from the lone rating"):
            experiment.tell("Ann", *again, id="x")
    with pytest.warns(StudyWarning, match="trial 1 of that pair has the same lone rating"):
        experiment.tell("Ann", "Art", 2, 6)
    experiment.tell("Ann", "Art", 4)
    with pytest.raises(ValueError, match="lacks its rating"):
        experiment.tell("Ann", "Art", 5)
    experiment.cancel("Ann", "Art", trial=3)
    experiment.tell("Ann", "Art", 7, 7)
    experiment.correct(3, 9)
    experiment.discard(1)
    np.testing.assert_array_equal(rows(experiment), [[2, 2, 6], [4, 7, 7], [3, 9, np.nan]])
    experiment.tell("Ann", "Art", 1, id="x")
    with pytest.warns(StudyWarning, match="trial 1 had another lone rating"):
        experiment.tell("Ann", "Art", 3, 3, id="x")


def test_each_side_may_hand_in_its_own_copy_of_a_sheet(cli):
    study().save("e.json")
    cli("experiment ask e.json one.csv --closed Web")
    assert "Ended 1 trial" in cli("experiment end e.json 1")
    sheet = pd.read_csv("one.csv")
    sheet.assign(player_reward=4).to_csv("one.csv", index=False)
    assert "Kept 1 rating without" in cli("experiment tell e.json one.csv")
    assert "typed" not in cli("experiment ask e.json one.csv --closed Web --overwrite")
    both = pd.read_csv("one.csv").fillna(0)
    assert both[["player_reward", "state"]].to_numpy().tolist() == [[4, "ended"], [0, "to run"]]
    sheet.drop(columns="player_reward").assign(arm_reward=6).to_csv("arms.csv", index=False)
    assert "keep each, even if blank" in cli("experiment tell e.json arms.csv", fails=True)
    sheet.assign(arm_reward=6).to_csv("arms.csv", index=False)
    for recorded in 1, 0:
        assert f"Recorded {recorded} trial" in cli("experiment tell e.json arms.csv")
    assert "Recorded 0" in cli("experiment tell e.json one.csv")
    assert rows(Experiment.load("e.json")) == [[1, 4, 6]] and not list(Path().glob("*kept*"))
    assert "number of a pending trial" in cli("experiment cancel e.json 1", fails=True)
