import os
import select
import signal
import subprocess
import sys
import time

import pytest

from matching_agents import evaluate
from matching_agents.cli import main
from matching_agents.evaluating import comparison
from matching_gym import Market, MarketGenerator


def test_compare_by_default(cli):
    text = cli("compare --episodes 20")
    rows = [line.split() for line in text.splitlines() if "-sided " in line]
    assert len(rows) == 3 * 2 * 3
    assert {row[2] for row in rows} == {"att", "top-two", "uniform"}
    assert "n/a" in rows[-1] and "n/a" not in rows[0]  # one-sided `distinct` has no floor
    assert "nothing to learn" in text and "Fewer is better" in text


def test_compare_says_what_its_figures_do_not_show(cli):
    text = cli("compare --market spc --episodes 5 --max-steps 10 --rule paper")
    assert "none stopped" in text and "0 of" not in text and "no proof" in text
    assert "only asymptotic" in cli("compare --market random --episodes 20 --agents att")
    assert "only asymptotic" in cli("benchmark --tasks cyclic-4x4-two --episodes 2")


def test_an_interrupt_keeps_the_finished_rows(capsys, monkeypatch):
    def until_uniform(agent, **settings):
        if agent == "uniform":
            raise KeyboardInterrupt
        return evaluate(agent, **settings)

    monkeypatch.setattr(comparison, "evaluate", until_uniform)
    assert main("compare --market spc --episodes 5".split()) == 130
    assert capsys.readouterr().out.count("one-sided ") == 2


def test_compare_reports_what_evaluate_measures(cli):
    line = "--market random --size 3x4 --gap 1 --side two --delta 0.1 --rule heuristic --seed 4"
    answer = cli(f"compare {line} --agents att,uniform --episodes 50 --max-steps 60 --json")
    assert "no proof" in answer["rule"]
    att, uniform = (
        evaluate(
            a,
            MarketGenerator("random", 3, 4, 1.0),
            True,
            0.1,
            "heuristic",
            50,
            4,
            max_episode_steps=60,
        )
        for a in ("att", "uniform")
    )
    row, times = answer["results"][1], uniform.stopping_times
    assert row["mean_samples"] == times.mean() and row["truncated"] == uniform.truncated.sum() > 0
    assert row["half_width"] == pytest.approx(1.96 * times.std(ddof=1) / 50**0.5, rel=1e-3)
    assert row["difference_from_att"] == (times - att.stopping_times).mean()
    assert row["ratio_to_floor"] == pytest.approx(times.mean() / row["floor"])


def test_names_from_files_reach_every_output(cli, tmp_path):
    (tmp_path / "p.csv").write_text(",007,=1+1\nZoë,1,1\nBo,0,1\nCy,1,0\n")
    (tmp_path / "a.csv").write_text(",007,=1+1\nZoë,1,1\nBo,0,0.5\nCy,0.5,0\n")
    files = "--players p.csv --arms a.csv --sigma 0.2"
    assert "(Zoë, 007) with (Zoë, =1+1)" in cli(f"compare {files}", fails=True)
    assert "Zoë → " in cli(f"compare {files} --epsilon 0.2 --episodes 5")
    assert "007" in cli(f"bound {files} --epsilon 0.2")
    cli(f"market {files} --head 2x2 --save m.json")
    assert Market.load(tmp_path / "m.json").player_names == ("Zoë", "Bo")
    assert "--overwrite" in cli("market --save m.json", fails=True)
    assert cli("bound --market m.json --epsilon 0.2 --json")["arm_names"] == ["007", "=1+1"]


def test_bound(cli):
    one, two = cli("bound --market spc --beta 0.5 --json")["results"]
    assert (one["characteristic_time"], two["characteristic_time"]) == pytest.approx(
        (13.22494, 16.70355)
    )
    assert 1 < one["top_two"]["competitive_ratio"] < 2
    assert "asymptotic only" in cli("bound --market random --size 20x20 --draw 0 --side two")
    assert "no challenge" in cli("bound --market distinct --side one")


def test_reproduce(cli):
    assert "1008.3" in cli("reproduce --episodes 10")


@pytest.mark.slow
def test_speed_gives_every_ratio(cli):
    ratios = cli("speed --quick --json")["ratios"]
    assert len(ratios) >= 6 and all(row["ratio"] > 0 for row in ratios)


@pytest.mark.parametrize(
    "kind",
    [
        "dynamics --samples 300",
        "dynamics --samples 300 --side two",
        "leaders",
        "scaling --episodes 5",
    ],
)
def test_plots(cli, tmp_path, kind):
    cli(f"plot {kind} --output figure.svg")
    assert "<svg" in (tmp_path / "figure.svg").read_text()


@pytest.mark.parametrize(
    "line, cause",
    [
        ("compare --delta 2", "delta"),
        ("compare --market nope", "distinct, serial, spc"),
        ("compare --agents nope", "att, top-two"),
        ("compare --rule nope", "mixture"),
        ("compare --episodes 0", "episodes"),
        ("compare --episodes many", "--episodes"),
        ("compare --market spc --size 3x3", "--size applies only to generators"),
        ("compare --market random --size 9999x9999", "limit"),
        ("compare --market spc --family bernoulli", "bernoulli"),
        ("compare --players p.csv", "go together"),
        ("compare --table none.csv", "none.csv"),
        ("bound --market random", "--draw"),
        ("plot dynamics --market distinct", "no challenge"),
        ("plot leaders --output nowhere/x.png", "folder"),
        ("benchmark --tasks nope", "serial-one"),
        ("report nowhere", "not a folder of results"),
        ("train --output run --steps -1", "steps"),
    ],
)
def test_bad_input_gets_one_line(cli, line, cause):
    assert cause in cli(line, fails=True)


def test_ctrl_c_ends_an_episode_that_would_take_hours():
    evaluate("att", episodes=1)  # so that the child has nothing to compile
    line = f"compare --market serial --scale 1e-5 --max-steps {10**12}"
    command = [sys.executable, "-m", "matching_agents.cli", *line.split()]
    default_handler = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731
    with subprocess.Popen(command, stderr=subprocess.PIPE, preexec_fn=default_handler) as child:
        try:
            assert select.select([child.stderr], [], [], 120)[0]  # the progress bar
            time.sleep(2)
            os.kill(child.pid, signal.SIGINT)
            assert child.wait(60) == 130
        finally:
            child.kill()
