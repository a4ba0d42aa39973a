"""Every route by which trials come in: none is counted twice, or dropped in silence."""

import io
import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from matching_agents import Experiment
from matching_agents.study.evidence import Evidence

DATA = Path(__file__).parents[1] / "data"
COLUMNS = ["player", "arm", "player_reward", "arm_reward"]


def experiment():
    return Experiment([1.0], [11, "12"], sigma=1.0)


def test_a_log_is_read_by_its_headers(write):
    own, text = experiment(), "player,arm,week,score\n1,11.0,1,9\n1.0,12,11,2\n"
    assert own.tell_log(write(text)) == 2
    assert own.observation["player_means"].tolist() == [9, 2]
    framed = experiment()
    framed.tell_log(pd.read_csv(io.StringIO(text)))
    np.testing.assert_equal(framed.observation, own.observation)
    with pytest.raises(ValueError, match="says ranks"):
        own.tell_log(write(text.replace("score", "rank")))


def test_a_log_that_repeats_or_grows(write, tmp_path):
    own, head, rows = experiment(), "player,arm,reward\n", ["1,11,1\n", "1,12,0\n", "1,11,1\n"]
    own.tell_log(write(head + "".join(rows[:2])))
    own.save(tmp_path / "state.json")
    own = Experiment.load(tmp_path / "state.json")
    assert own.tell_log(write(head + "".join(rows)), only_new=True) == 1
    assert own.tell_log(write(head + "".join(sorted(rows)), "copy.csv"), only_new=True) == 0
    with pytest.raises(ValueError, match="has not just grown"):
        own.tell_log(write(head + "1,11,5\n" * 4, "copy.csv"), only_new=True)
    assert own.samples == 3
    with pytest.warns(UserWarning, match="3 rows of again.csv repeat copy.csv"):
        own.tell_log(write(head + "".join(rows), "again.csv"))


def test_incomplete_rows_are_skipped_on_request_and_may_be_filled_in_later(write):
    own, text = experiment(), "player,arm,reward\n1,11,4\n1,12,{}\n1,11,6\n,12,3\n"
    with pytest.raises(ValueError, match="row 5, column 1"):
        own.tell_log(write(text.format("")))
    with pytest.warns(UserWarning, match="2 incomplete rows: 3, 5"):
        assert own.tell_log(write(text.format("NA")), skip_incomplete=True) == 2
    with warnings.catch_warnings(action="ignore"):
        assert own.tell_log(write(text.format(2)), skip_incomplete=True, only_new=True) == 1
    assert own.observation["player_means"].tolist() == [5, 2]


def study():
    return Experiment(24, 6, True, sigma=10.0, capacities=4)


def export(rows, seed=0, decimals=0):
    rng, levels = np.random.default_rng(seed), np.random.default_rng(99).uniform(2, 9, (2, 24, 6))
    pairs = rng.integers(24, size=rows), rng.integers(6, size=rows)
    ratings = rng.normal(levels[:, *pairs], 1.2).round(decimals).clip(1, 10)
    return pd.DataFrame(dict(zip(COLUMNS, [*pairs, *ratings], strict=True)))


def contents(table):
    return sorted(table[COLUMNS].to_numpy(float).tolist())


def saved(own, tmp_path):
    own.save(tmp_path / "saved.json")
    return (tmp_path / "saved.json").read_text()


@pytest.fixture
def command(cli):
    """Runs a step of a saved `study`, and returns all that it says."""
    study().save("e.json")

    def run(line, fails=False):
        step, _, rest = line.partition(" ")
        return cli(f"experiment {step} e.json {rest}", fails, with_warnings=True)

    return run


@pytest.mark.filterwarnings("error")
def test_a_trial_with_an_id_counts_once_by_whichever_route(tmp_path):
    own, table = study(), export(3000).assign(job_id=[f"{n:04}" for n in range(3000)])
    assert own.tell_log(table[:2000], id_column="job_id") == 2000
    own.save(tmp_path / "e.json")
    own = Experiment.load(tmp_path / "e.json")
    for _ in range(2):
        own.tell(*table.iloc[2500, :4], id="2500")
    retried = pd.concat([table[1000:], table[-5:]]).sample(frac=1, random_state=0)
    assert own.tell_log(retried, id_column="job_id") == 999
    assert own.tell_log(table.set_index("job_id"), id_column="job_id") == 0
    pd.testing.assert_frame_equal(
        own.trials.sort_values("id")[COLUMNS].reset_index(drop=True), table[COLUMNS]
    )


def test_a_retried_tell_does_not_close_its_pairs_next_trial():
    own = Experiment(1, 2, sigma=1.0)
    own.tell(0, 0, 1.0, id=0), own.tell(0, 1, 1.0, id=1)
    ((_, arm),) = own.ask_batch()
    own.tell(0, arm, 1.0, id=float(arm)), own.tell(0, arm, 1.0, id=f" {arm}")
    assert (own.pending, own.samples) == ([(0, arm)], 2)


def test_a_known_trial_that_differs_is_named_as_a_correction():
    own, table = study(), export(5).assign(job_id=range(5))
    own.tell_log(table, id_column="job_id")
    table.loc[3, "arm_reward"] = 0.5
    with pytest.warns(UserWarning, match="row 5.*trial 4 differs.*correction"):
        assert own.tell_log(table, id_column="job_id") == 0
    with pytest.warns(UserWarning, match="trial 1 differs"):
        own.tell(0, 0, 0.25, 0.25, id=0)
    assert contents(own.trials) == contents(export(5))
    own.tell_log(table, id_column="job_id", correct=True)
    assert contents(own.trials) == contents(table) and "corrected from" in own.trials.note[3]


@pytest.mark.parametrize(
    "ids, options, cause",
    [
        (["a", "b", "a"], {}, "row 2.* and .*row 4.* differ on trial a"),
        (["a", None, "c"], {}, "row 3, column 6: the row has no id"),
        (["a", "b", "c"], {"id_column": "job"}, "no column 'job'"),
        (["a", "b", "c"], {"only_new": True, "as_new": True}, "not both"),
    ],
)
def test_bad_ids_refuse_the_log_and_change_nothing(ids, options, cause, tmp_path):
    own = study()
    with pytest.raises(ValueError, match=cause):
        own.tell_log(export(3).assign(job_id=ids), **{"id_column": "job_id"} | options)
    assert saved(own, tmp_path) == saved(study(), tmp_path)


def test_two_jobs_that_are_rated_alike_are_two_trials():
    own, (first, second) = study(), (export(1).assign(job_id=name) for name in "ab")
    with warnings.catch_warnings(action="error"):
        told = [own.tell_log(job, id_column="job_id", only_new=True) for job in (first, second) * 2]
        assert told == [1, 1, 0, 0]
        own = study()
        assert [own.tell_log(first, only_new=True) for _ in range(2)] == [1, 0]
    with pytest.raises(ValueError, match="other cells differ.*id_column"):
        own.tell_log(second, only_new=True)
    with pytest.warns(UserWarning, match="by chance"):
        assert own.tell_log(second, only_new=True, id_column="job_id") == 1


def test_a_long_dataframe_does_not_swallow_a_job_that_is_rated_alike():
    own, table = study(), export(3000)
    own.tell_log(table)
    assert own.tell_log(table[500:501], only_new=True) == 1
    with pytest.warns(UserWarning, match="may repeat a DataFrame, and are left out"):
        assert own.tell_log(table[:1], only_new=True) == 0


def test_ids_that_come_late_do_not_make_old_trials_new():
    own, table = study(), export(300).assign(job_id=range(300))
    own.tell_log(table[:200])
    with pytest.raises(ValueError, match="already told"):
        own.tell_log(table, id_column="job_id")
    assert [own.tell_log(table[:n], id_column="job_id", only_new=True) for n in (250, 300)] == [
        50
    ] * 2
    with pytest.raises(ValueError, match="already told"):
        own.tell_log(table[200:])


REPEATS = {
    "an overlap": lambda table: (table[:2000], table[1000:]),
    "a short overlap": lambda table: (table[:2000], table[1950:]),
    "a shuffled overlap": lambda table: (table[:2000], table[1000:].sample(2000, random_state=0)),
    "a slice": lambda table: (table, table[500:530]),
    "one player's rows": lambda table: (table, table[table.player == 3]),
    "one row gone and one added": lambda table: (table[:200], table[:201].drop(50)),
    "sorted, with one added": lambda table: (table[:200], table[:201].sort_values(COLUMNS)),
}


@pytest.mark.parametrize("decimals", [0, 9])
@pytest.mark.parametrize("kind", REPEATS)
def test_rows_that_could_well_be_repeats_stop_the_study(kind, decimals, tmp_path):
    own, (told, again) = study(), REPEATS[kind](export(3000, decimals=decimals))
    own.tell_log(told)
    before = saved(own, tmp_path)
    for past in False, True:
        with pytest.raises(ValueError, match="already told.*as_new=True.*id_column"):
            own.tell_log(again, past=past)
    assert saved(own, tmp_path) == before
    assert own.tell_log(again, as_new=True) == len(again)


def test_rounds_that_were_told_one_by_one_are_known_in_a_log():
    own, table = study(), export(240)
    for row in table.itertuples(False):
        own.tell(*row)
    for again in table[96:120], table[-24:].sort_values(COLUMNS):
        with pytest.raises(ValueError, match="already told"):
            own.tell_log(again)


@pytest.mark.parametrize("options", [{}, {"past": True, "only_new": True}])
def test_new_tables_of_whole_numbers_go_in(options):
    own = study()
    for seed in range(60):
        table = export([24, 200, 1000][seed % 3], seed)
        table = table.sort_values(COLUMNS) if seed % 2 else table
        assert own.tell_log(table, **options) == len(table)


def test_one_finely_measured_rating_shows_a_repeat_and_a_rescaled_one_does_not():
    own, table = study(), export(5, decimals=9)
    own.tell_log(table[:3])
    with pytest.raises(ValueError, match="already told"):
        own.tell_log(table[2:])
    own, table = study(), export(5)
    table[COLUMNS[2:]] /= 9
    assert own.tell_log(table[:3]) == own.tell_log(table[2:]) == 3


def test_steady_raters_may_try_every_pair_a_second_time():
    own, rng = study(), np.random.default_rng(0)
    pairs, levels = np.divmod(np.arange(144), 6), rng.uniform(1, 10, (2, 144))
    for _ in range(2):
        ratings = rng.normal(levels, 0.25).round()
        assert own.tell_log(pd.DataFrame(np.transpose([*pairs, *ratings]), columns=COLUMNS)) == 144


@pytest.mark.slow
def test_past_tables_from_the_command(command):
    table = export(260)
    tables = {
        "told": table[:200],
        "edited": table[:201].drop(50),
        "sorted": table[:201].sort_values(COLUMNS),
        "new": table[201:],
    }
    for name, own in tables.items():
        own.to_csv(f"{name}.csv", index=False)
    assert "Recorded 200" in command("tell told.csv --past")
    assert "--as-new" in command("tell edited.csv --past", fails=True)
    assert "Recorded 1 trial" in command("tell sorted.csv --past")
    Path("new.csv").replace("told.csv")
    assert "Recorded 59" in command("tell told.csv --past")
    assert contents(Experiment.load("e.json").trials) == contents(table)


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_ids_and_the_studys_own_export_from_the_command(command, suffix):
    export(3).assign(job=["007", "=1+1", "x"]).to_csv("log.csv", index=False)
    assert "Recorded 3" in command("tell log.csv --past --id-column job")
    assert "Recorded 0" in command("tell log.csv --id-column job")
    command(f"trials --save own.{suffix}"), command("correct 2 --arm-reward 0.5")
    for more in "", "--id-column id":
        said = command(f"tell own.{suffix} --past {more}")
        assert "Recorded 0" in said and "trial 2 differs" in said
    assert "Corrected 1" in command(f"tell own.{suffix} --past --correct")
    assert contents(Experiment.load("e.json").trials) == contents(export(3))


@pytest.mark.slow
def test_no_worksheet_is_passed_over_in_silence(command):
    with pd.ExcelWriter("rounds.xlsx", engine="openpyxl") as book:
        for name in "First", "Second", "Third":
            command("ask round.csv --overwrite"), command("cancel")
            sheet = pd.read_csv("round.csv").assign(player_reward=3, arm_reward=4)
            sheet = sheet.drop(columns="arm") if name == "Third" else sheet
            sheet.to_excel(book, sheet_name=name, index=False)
        book.sheets["Second"]["I5"] = "ask about this one"
        book.book.create_sheet("Scale").append(["rating", "meaning"])
    said = command("tell rounds.xlsx --unplanned")
    assert "Recorded 48" in said and "left out the sheet 'Third'" in said and "[Scale]" in said


@pytest.mark.slow
def test_small_tables_from_the_command_count_once(command):
    table = export(12).assign(job=list("abcdefghijkl"))

    def tell(rows, options="", name="log.csv", **expected):
        rows.to_csv(name, index=False)
        return command(f"tell {name} --past {options}", **expected)

    tell(table[:4])
    for changed in table[2:6], table[:6].assign(arm_reward=[0.5, *table.arm_reward[1:6]]):
        assert "has not just grown" in tell(changed, fails=True)
    assert "Recorded 4" in tell(table[:8], "--id-column job")
    assert "Recorded 4" in tell(table)  # with that option forgotten
    with pd.ExcelWriter("book.xlsx", engine="openpyxl") as book:
        for name, rows in ("All", export(9, 1)), ("Some", export(9, 1)[:2]):
            rows.to_excel(book, sheet_name=name, index=False)
    assert "give --sheet" in command("tell book.xlsx --past", fails=True)
    assert contents(Experiment.load("e.json").trials) == contents(table)


@pytest.mark.slow
def test_our_numbers_count_beside_ids(command):
    command("ask s.csv --trials 3")
    sheet = pd.read_csv("s.csv").assign(player_reward=3, arm_reward=4)
    pd.concat([sheet, sheet[:1]]).assign(job=list("abcd")).to_csv("s.csv", index=False)
    assert "Recorded 3" in command("tell s.csv --id-column job")
    command("trials --save own.csv")
    for line in "s.csv", "own.csv --past":
        assert "Recorded 0" in command(f"tell {line} --id-column trial")
    sheet.drop(columns="study").assign(job=list("xyz")).to_csv("next.csv", index=False)
    assert "Recorded 3" in command("tell next.csv --id-column job")


def test_a_told_log_within_a_longer_one_is_never_recorded_in_silence():
    own, table = study(), export(5)
    own.tell_log(table[:3])
    own.correct(1, 0.5), own.correct(2, 0.5)
    with pytest.warns(UserWarning, match="3 rows of a DataFrame repeat"):
        own.tell_log(table)
    own.tell_log(table := export(100, 1))
    for trial in range(9, 109):
        own.correct(trial, 0.5)
    with pytest.raises(ValueError, match="100 rows of a DataFrame repeat"):
        own.tell_log(table)


def test_rows_of_strangers_are_left_out_on_request():
    own, table = study(), export(5).astype({"player": object})
    table.loc[2, "player"] = "Zed"
    with pytest.raises(ValueError, match="row 4.*unknown player 'Zed'.*skip_incomplete"):
        own.tell_log(table)
    with pytest.warns(UserWarning, match="1 row of Zed, not in the study"):
        assert own.tell_log(table, skip_incomplete=True) == 4
    with pytest.raises(ValueError, match="unknown arm"):
        own.tell_log(table.assign(arm=list("VWXYZ")), skip_incomplete=True)
    assert contents(own.trials) == contents(table.drop(2))


@pytest.mark.parametrize(
    "closing, opening",
    [
        ({"remove_players": [0]}, {"add_players": [0]}),
        ({"seats": {0: 0}}, {"seats": {0: 1}}),
    ],
)
def test_a_trial_of_a_closed_pair_is_kept_and_can_be_restored_once_it_opens(closing, opening):
    own = Experiment(2, 2, True, sigma=1.0)
    own.change(**closing)
    with pytest.warns(UserWarning, match="1 trial .* kept as discarded"):
        own.tell_log(pd.DataFrame([[0, 0, 5, 6], [1, 1, 2, 3]], columns=COLUMNS))
    with pytest.raises(ValueError, match="has left|no seat"):
        own.correct(1)
    own.change(**opening), own.tell(1, 0, 1.0, 1.0), own.correct(1)
    assert own.observation["player_means"].tolist() == [5, 0, 1, 2]
    own.discard(2)
    assert own.observation["player_means"].tolist() == [5, 0, 1, 0]


def test_corrections_take_room_in_proportion_and_one_replay(tmp_path, monkeypatch):
    own, table = study(), export(1000)
    own.tell_log(table, past=True)
    before, replays, replayed = len(saved(own, tmp_path)), [], Evidence.replayed
    monkeypatch.setattr(Evidence, "replayed", lambda *a: replays.append(a) or replayed(*a))
    for trial in range(1, 1001):
        own.correct(trial, 0.5)
    assert len(saved(own, tmp_path)) - before < 40 * 1000 and len(replays) == 1
    assert set(own.observation["player_means"]) == {0.5}
    for told in table, table.assign(player_reward=0.5):
        assert own.tell_log(told, only_new=True) == 0


@pytest.mark.slow
def test_the_status_leads_with_the_matching_that_is_saved(command):
    export(150).to_csv("log.csv", index=False), command("tell log.csv --past")
    status = command("status --json --save out.csv")
    written = pd.read_csv("out.csv")
    assert list(status)[:2] == ["version", "matching"] and status["basis"] == "estimate"
    assert [*status["matching"].values()] == written.arm.tolist()
    assert status["matching"] != status["recommendation"]


@pytest.mark.slow
def test_a_sheet_in_another_format_is_refused_before_anything_is_asked(command):
    assert ".xlsx" in command("ask r.xls", fails=True)
    assert not Experiment.load("e.json").pending and not Path("r.xls").exists()


def test_the_account_knows_the_trials_of_pairs_that_were_ruled_out():
    own = Experiment(["Ann", "Bo"], ["Oak", "Elm"], True, sigma=1.0)
    own.tell("Ann", "Oak", 3.0, 4.0)
    own.change(acceptable=[[0, 1], [1, 1]])
    assert "Nothing is known" not in own.account and "Oak (3" in own.account


def earlier(name):
    files = json.loads((DATA / name).read_text())
    Path("e.json").write_text(json.dumps(files.pop("document")))
    for own, text in files.items():
        Path(f"{own}.csv").write_text(text)


@pytest.mark.slow
def test_what_version_4_took_is_still_known(command):
    earlier("experiment-v4-in-flight.json")
    pd.read_csv("past.csv")[10:].to_csv("part.csv", index=False)
    assert "Recorded 0" in command("tell past.csv --past")
    assert "Recorded 0" in command("tell part.csv --past")
    assert "Recorded 0" in command("tell told.csv")
    assert "Recorded 3" in command("tell in_flight.csv")
    own = Experiment.load("e.json")
    with pytest.raises(ValueError, match="already told"):
        own.tell_log("part.csv")
    assert own.samples == 36 and own.trials.note.str.startswith("corrected").sum() == 2


def test_a_log_that_version_3_kept_only_as_hashes_is_still_known(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path), earlier("experiment-v3-log.json")
    Experiment.load("e.json").save("e.json")
    own, told = Experiment.load("e.json"), pd.read_csv("log.csv")
    new = told.assign(arm_reward=told.arm_reward.values[::-1])
    for again in told, pd.concat([told[60:], new[:60]]), told[1:].sort_values(COLUMNS):
        with pytest.raises(ValueError, match="already told"):
            own.tell_log(again)
    assert own.tell_log(pd.concat([told, new[:50]]), only_new=True) == 50
    assert own.tell_log(new[50:]) == 70


def test_a_study_refuses_an_option_that_no_table_takes_and_says_what_was_written(write):
    ranks = write("lab,first,second\nOak,Bo,Ann\nElm,Ann,Bo\n")
    people, tables = (["Ann", "Bo"], ["Oak", "Elm"]), {"arm_ranks": ranks, "acceptable": np.eye(2)}
    with pytest.raises(ValueError, match="sheet= or --sheet"):
        Experiment(*people, sigma=1.0, **tables, reading={"sheet": "Labs"})
    own = Experiment(*people, sigma=1.0, **tables)
    assert "Oak, the favourite is Bo (an unacceptable pair)" in own.account
    with pytest.raises(ValueError, match="sheet= or --sheet"):
        own.change(arm_ranks=ranks, reading={"sheet": "Labs"})
    with pytest.raises(ValueError, match="sheet= or --sheet"):
        own.tell_log(write("player,arm,reward\nAnn,Oak,1\n", "log.csv"), sheet="Labs")
