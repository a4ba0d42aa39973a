import csv
import json
import warnings
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.many_to_one import random_market
from support.processes import python

from matching_agents import Experiment, evaluate
from matching_gym import MatchingRoundsEnv


def experiment_on(market, **settings):
    seats = {"capacities": market.capacities, "acceptable": market.acceptable}
    return Experiment(*market.shape, True, sigma=1.0, stopping="verify2", **seats, **settings)


@pytest.mark.slow
def test_batches_told_as_logs_are_the_simulated_rounds():
    market = random_market(2)
    env = MatchingRoundsEnv(market, True, stopping="verify2", epsilon=0.5)
    env.reset(seed=0)
    experiment, rounds = experiment_on(market, epsilon=0.5), 0
    while not experiment.certified:
        batch, rounds = dict(experiment.ask_batch()), rounds + 1
        info = env.step([batch.get(i, -1) for i in range(5)])[4]
        rows = [(i, batch[i], info["player_reward"][i], info["arm_reward"][i]) for i in batch]
        columns = ["player", "arm", "player_reward", "arm_reward"]
        experiment.tell_log(pd.DataFrame(sorted(rows), columns=columns))
    expected = evaluate("stop-aware", market, True, 1e-3, "verify2", 1, epsilon=0.5, rounds=True)
    assert (rounds, experiment.samples) == (expected.stopping_times[0], expected.samples[0])


@pytest.mark.slow
def test_results_may_come_late_and_in_any_order_across_saves(tmp_path):
    market, rng = random_market(2), np.random.default_rng(0)
    experiment = experiment_on(market, epsilon=0.5)
    while not experiment.certified:
        assert len(experiment.ask_batch(2)) <= 2
        pending = experiment.pending
        assert max(Counter(i for i, _ in pending).values()) == 1
        assert all(n <= market.capacities[k] for k, n in Counter(k for _, k in pending).items())
        if experiment.samples % 25 == 0:
            experiment.save(tmp_path / "e.json")
            experiment = Experiment.load(tmp_path / "e.json")
            assert experiment.pending == pending
        pair = pending[rng.integers(len(pending))]
        if rng.random() < 0.1:
            experiment.cancel(*pair)
        else:
            experiment.tell(*pair, *rng.normal(market.means[:, *pair]))
        assert pair not in experiment.pending
    arms = [-1 if k is None else k for k in experiment.recommendation.values()]
    assert not market.blocking_pairs(arms, epsilon=0.5)
    with pytest.raises(ValueError, match="not pending"):
        experiment.cancel(*pair)


@pytest.mark.parametrize("cancelled", [False, True])
def test_a_trial_in_flight_at_an_adoption_is_no_fresh_evidence(cancelled):
    experiment = Experiment(1, 2, arm_ranks=[[0, 0]], sigma=1.0, stopping="verify2")
    ((_, late),) = experiment.ask_batch()
    while not experiment._ledger.evidence.adoptions:
        experiment._ledger.flight._by_pair, flying = {}, experiment._ledger.flight._by_pair
        for arm in 0, 1:
            experiment.tell(0, arm, arm * 1.0)
        experiment._ledger.flight._by_pair = flying
    if cancelled:
        experiment.cancel(0, late)
    before = experiment._ledger.evidence.state["fresh_counts"].sum()
    for gained in 0, 1:
        experiment.tell(0, late, 0.5)
        assert experiment._ledger.evidence.state["fresh_counts"].sum() == before + gained


def test_a_save_over_a_file_that_has_changed_is_refused(tmp_path):
    path = tmp_path / "e.json"
    Experiment(1, 2, True, sigma=1.0).save(path)
    first, second = Experiment.load(path), Experiment.load(path)
    for experiment in first, second:
        experiment.tell(0, 0, 1.0, 1.0)
    first.save(path)
    with pytest.raises(ValueError, match="changed"):
        second.save(path)
    second.save(tmp_path / "other.json")
    assert Experiment.load(path).samples == 1


@pytest.mark.slow
def test_two_processes_lose_no_sample(tmp_path):
    Experiment(1, 2, True, sigma=1.0).save(tmp_path / "e.json")
    script = """
from matching_agents import Experiment
told = 0
while told < 40:
    experiment = Experiment.load("e.json")
    experiment.tell(0, 0, told % 2, 0.0)
    try:
        experiment.save("e.json")
        told += 1
    except ValueError:
        pass
"""
    with ThreadPoolExecutor() as pool:
        list(pool.map(lambda _: python("-c", script, cwd=tmp_path), range(2)))
    assert Experiment.load(tmp_path / "e.json").samples == 80


@pytest.mark.slow
def test_sheets_keep_names_and_count_no_trial_twice(cli):
    names = ["=1+1", "007", "Zoë", "1-2"]
    Path("p.csv").write_text("\n".join(["student", *names]), encoding="utf-8")
    Path("a.csv").write_text("centre,capacity\n@north,3\nsouth,1\n")
    cli("experiment create e.json --players p.csv --arms a.csv --side two --bounds 1 10")
    cli("experiment ask e.json s.csv")
    with open("s.csv", encoding="utf-8-sig") as file:
        header, *rows = csv.reader(file)
    assert len(rows) == 4 and not any(cell[:1] in ("=", "@") for row in rows for cell in row)

    def fill(*rewards):
        with open("s.csv", "w", encoding="utf-8", newline="") as file:
            filled = [[*row[:3], x, x] for row, x in zip(rows, rewards, strict=True)]
            csv.writer(file).writerows([header, *filled])

    before = Path("e.json").read_text(encoding="utf-8")
    fill(5, 11, 5, 5)
    assert "11" in cli("experiment tell e.json s.csv", fails=True)
    assert Path("e.json").read_text(encoding="utf-8") == before
    fill(5, "", 5, 5)
    assert "Recorded 3" in cli("experiment tell e.json s.csv")
    fill(5, 6, 5, 5)
    assert "Recorded 1" in cli("experiment tell e.json s.csv")
    status = cli("experiment status e.json --json")
    assert (status["samples"], status["pending"], status["certified"]) == (4, [], False)
    assert list(status["recommendation"]) == names
    assert json.loads(Path("e.json").read_text(encoding="utf-8"))["settings"]["capacities"] == [
        3,
        1,
    ]


@pytest.mark.parametrize(
    "arms",
    ["centre,capacity\nNorth,2\nMax,1\nTotal,3", "seats;centre\n2;North\n1;Max\n3;Total"],
)
@pytest.mark.slow
def test_a_table_of_arms_is_read_by_its_headers(cli, arms):
    Path("p.csv").write_text("student\nAnn\nBo\n")
    Path("a.csv").write_text(arms)
    cli("experiment create e.json --players p.csv --arms a.csv --side two --bounds 1 10")
    settings = json.loads(Path("e.json").read_text())["settings"]
    assert (settings["arms"], settings["capacities"]) == (["North", "Max"], [2, 1])


@pytest.mark.parametrize(
    "form",
    [
        "as it is",
        "as a frame",
        "without numbers",
        "edited",
        "edited, without its mark",
        "with other pairs",
    ],
)
@pytest.mark.slow
def test_a_sheet_that_the_command_took_never_counts_again_in_silence(cli, form):
    Path("p.csv").write_text("student\nAnn\nBo\n")
    Path("a.csv").write_text("centre\nNorth\nSouth\n")
    cli("experiment create e.json --players p.csv --arms a.csv --side two --bounds 1 10")
    cli("experiment ask e.json s.csv")
    sheet = pd.read_csv("s.csv").assign(player_reward=[3, 4], arm_reward=[5, 6])
    sheet.to_csv("s.csv", index=False)
    cli("experiment tell e.json s.csv")
    cli("experiment ask e.json next.csv")
    table, recorded = {
        "as it is": ("s.csv", 0),
        "as a frame": (sheet[::-1], 0),
        "without numbers": (sheet.drop(columns="trial"), 2),
        "edited": (sheet.assign(arm_reward=7), 0),
        "edited, without its mark": (sheet.assign(arm_reward=7).drop(columns="study"), 0),
        "with other pairs": (sheet.assign(arm=sheet.arm.values[::-1]).drop(columns="study"), 2),
    }[form]
    with pytest.warns(UserWarning, match="already told"):
        assert Experiment.load("e.json").tell_log(table) == recorded
    with pytest.warns(UserWarning, match="1 rows .* left out"):
        assert Experiment.load("e.json").tell_log(sheet[1:], only_new=True) == 0
    with warnings.catch_warnings(action="error"):
        following = pd.read_csv("next.csv")[["trial"]].join(sheet.drop(columns="trial"))
        following.to_csv("s.csv", index=False)  # new trials, whose ratings repeat by chance
        assert Experiment.load("e.json").tell_log("s.csv", only_new=True) == 2
