"""The record of trials: corrections and discards are judged as if the study had been told so."""

import json

import numpy as np
import pandas as pd
import pytest

from matching_agents import Experiment

MEANS = np.array([[[6, 5], [5.5, 4.6], [4, 6]], [[5, 6], [6, 5.2], [4, 4.4]]])
SETTINGS = {"sigma": 1.0, "delta": 0.05, "epsilon": 0.5, "capacities": [2, 1]}


def start(stopping="verify2", **settings):
    return Experiment(3, 2, True, stopping=stopping, **SETTINGS | settings)


def play(experiment, trials, seed=0):
    rng = np.random.default_rng(seed)
    for _ in range(trials):
        pair = experiment.ask()
        experiment.tell(*pair, *rng.normal(MEANS[:, *pair]))
    return experiment


def verdict(experiment):
    seen = {key: values.tolist() for key, values in experiment.observation.items()}
    return seen, experiment.certified, experiment.certified_at, experiment.recommendation


def rows_of(experiment):
    return experiment.trials[["player", "arm", "player_reward", "arm_reward"]].itertuples(False)


def test_every_trial_is_kept_in_order_across_saves_and_blocks(tmp_path):
    experiment, told = start("mixture"), np.random.default_rng(0).normal(size=(1300, 2))
    for number, rewards in enumerate(told):
        experiment.tell(number % 3, number % 2, *rewards)
        if number % 400 == 0:
            experiment.save(tmp_path / "e.json")
            experiment = Experiment.load(tmp_path / "e.json")
    table = experiment.trials
    assert table.trial.tolist() == list(range(1, 1301)) and table.player.tolist()[:4] == [
        0,
        1,
        2,
        0,
    ]
    assert np.array_equal(table[["player_reward", "arm_reward"]], told)
    assert list(start().trials) == list(table) and start().trials.empty


@pytest.mark.filterwarnings("ignore:the certificate is withheld")
@pytest.mark.parametrize("stopping", ["verify2", "mixture"])
@pytest.mark.parametrize("slip", ["reward", "pair", "extra"])
def test_a_mended_study_is_the_one_without_the_slip(stopping, slip, tmp_path):
    right, wrong = play(start(stopping), 400), start(stopping)
    for number, (player, arm, *rewards) in enumerate(rows_of(right), 1):
        if number == 7 and slip == "extra":
            wrong.tell(0, 0, -40.0, -40.0)
        if number == 7 and slip != "extra":
            true = {"player_reward": rewards[0]} if slip == "reward" else {"arm": arm}
            arm, rewards[0] = (arm, -40.0) if slip == "reward" else (1 - arm, rewards[0])
        wrong.tell(player, arm, *rewards)
    assert verdict(wrong) != verdict(right) and right.certified
    wrong.save(tmp_path / "e.json")
    wrong = Experiment.load(tmp_path / "e.json")
    wrong.discard(7) if slip == "extra" else wrong.correct(7, **true)
    wrong.save(tmp_path / "e.json")
    assert verdict(wrong) == verdict(right) == verdict(Experiment.load(tmp_path / "e.json"))
    row = wrong.trials.iloc[6]
    assert row.note.startswith("discarded: 0 with 0, -40" if slip == "extra" else "corrected from")
    assert np.isnan(row.player_reward) == (slip == "extra")


def test_a_discarded_trial_can_be_brought_back():
    experiment = play(start(), 60)
    before = verdict(experiment)
    experiment.discard(3, 4)
    assert experiment.samples == 58
    experiment.correct(3), experiment.correct(4)
    assert verdict(experiment) == before and set(experiment.trials.note) == {""}


def test_a_trial_is_fresh_only_if_asked_for_after_the_replayed_adoption():
    """The slip hides the adoption, so it comes earlier on replay: while a trial was in flight."""
    experiment = Experiment(2, 2, arm_ranks=[[0, 0], [1, 1]], sigma=1.0, stopping="verify2")
    experiment.tell(0, 0, 0.0)  # it was 6
    experiment.tell(1, 1, 0.0)
    late = dict(experiment.ask_batch())
    experiment._ledger.flight._by_pair, flying = {}, experiment._ledger.flight._by_pair
    experiment.tell(0, 1, 0.0)
    experiment._ledger.flight._by_pair = flying
    experiment.tell(0, late[0], 6.0 * (late[0] == 0))
    experiment.correct(1, 6.0)
    assert experiment.observation["phase"] == 1 and not experiment.observation["fresh_counts"].any()
    experiment.tell(0, 0, 6.0)
    experiment.correct(2, 0.1)
    assert experiment.observation["fresh_counts"].tolist() == [1, 0, 0, 0]


@pytest.mark.parametrize("past", [False, True])
def test_past_trials_are_no_fresh_evidence_and_close_no_pending_one(past):
    experiment = Experiment(1, 2, sigma=1.0, stopping="verify2", delta=1e-9)
    experiment.tell(0, 0, 5.0), experiment.tell(0, 1, 0.0)
    ((_, arm),) = experiment.ask_batch()
    log = pd.DataFrame({"player": [0], "arm": [arm], "player_reward": [5.0 * (arm == 0)]})
    experiment.tell_log(log, past=past)
    assert experiment.observation["fresh_counts"].sum() == (not past)
    assert (len(experiment.pending), experiment.samples) == (past, 3)


def test_a_log_that_has_grown_is_known_again_after_a_correction(tmp_path):
    for file_is_mended in False, True:
        experiment, path = start(), tmp_path / "log.csv"
        path.write_text("player,arm,player_reward,arm_reward\n0,0,1,2\n1,1,3,4\n")
        experiment.tell_log(path)
        experiment.correct(1, 10.0)
        path.write_text(
            path.read_text().replace(",1,2", ",10,2" if file_is_mended else ",1,2") + "2,0,5,6\n"
        )
        assert experiment.tell_log(path, only_new=True) == 1


def test_its_own_table_of_trials_is_not_counted_again_but_fills_another_study():
    experiment, other = play(start(), 30), start()
    with pytest.warns(UserWarning, match="30 rows .* already told"):
        assert experiment.tell_log(experiment.trials) == 0
    experiment.discard(2)
    with pytest.warns(UserWarning, match="1 incomplete"):
        assert other.tell_log(experiment.trials, skip_incomplete=True) == 29


@pytest.mark.parametrize(
    "edit, cause",
    [
        (lambda e: e.correct(99, 1.0), "no trial 99"),
        (lambda e: e.correct(0, 1.0), "trial must be"),
        (lambda e: e.correct(1, np.nan), "player_reward.*NaN"),
        (lambda e: e.correct(1, "7"), "must be a number"),
        (lambda e: e.correct(1, arm=5), "unknown arm"),
        (lambda e: e.correct(1, player=2, arm=1), "unacceptable"),
        (lambda e: e.discard(1, 99), "no trial 99"),
    ],
)
def test_a_refused_edit_changes_nothing(edit, cause, tmp_path):
    experiment = play(start(acceptable=[[1, 1], [1, 1], [1, 0]]), 10)
    experiment.save(tmp_path / "before")
    with pytest.raises(ValueError, match=cause):
        edit(experiment)
    experiment.save(tmp_path / "after")
    assert (tmp_path / "before").read_text() == (tmp_path / "after").read_text()


def test_a_damaged_record_is_named(tmp_path):
    play(start(), 10).save(tmp_path / "e.json")
    document = json.loads((tmp_path / "e.json").read_text())
    document["record"]["blocks"][0] = document["record"]["blocks"][0][:-8]
    (tmp_path / "e.json").write_text(json.dumps(document))
    with pytest.raises(ValueError, match="record of trials is damaged"):
        Experiment.load(tmp_path / "e.json").discard(1)
