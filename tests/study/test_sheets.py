"""What happens to a round's sheet in real life."""

import json
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

from matching_agents import Experiment

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.*incomplete row")]
DATA = Path(__file__).parents[1] / "data"
CREATE = "--players p.csv --arms a.csv --side two --bounds 1 10 --epsilon 1"


@pytest.fixture
def study(cli, capsys):
    """Runs a step of a study whose first round is in s.csv. Returns all that it says."""
    Path("p.csv").write_text("intern\nIna\n=Jo\n")
    Path("a.csv").write_text("team\nOak\n007\n")
    cli(f"experiment create e.json {CREATE}")
    cli("experiment ask e.json s.csv")

    def run(line, fails=False):
        step, _, rest = line.partition(" ")
        return cli(f"experiment {step} e.json {rest}", fails, with_warnings=True)

    return run


def filled(name="s.csv", **columns):
    table = pd.read_csv("s.csv", dtype=str).assign(
        **{"player_reward": [3, 4], "arm_reward": [5, 6]} | columns
    )
    table.to_csv(name, index=False)
    return table


def told():
    return Experiment.load("e.json").trials


def test_a_sheet_that_differs_says_so_and_can_correct(study):
    filled(), study("tell s.csv"), filled(player_reward=[10, 4])
    assert "trial 1 differs" in (said := study("tell s.csv")) and "--correct" in said
    assert told().player_reward.tolist() == [3, 4]
    filled("bad.csv", player_reward=[10, 40])
    assert "row 3" in study("tell bad.csv --correct", fails=True)
    assert "Corrected 1" in study("tell s.csv --correct")
    assert told().player_reward.tolist() == [10, 4] and "differs" not in study("tell s.csv")
    study("correct 2 --arm-reward 1"), study("discard 1"), study("trials --save t.xlsx")
    export = pd.read_excel("t.xlsx")
    assert export.arm_reward.fillna(0).tolist() == [0, 1] and "discarded" in export.note[0]
    assert "Recorded 0" in study("tell s.csv") and "=Jo" in study("trials")
    filled(player_reward=[8, 4]), study("tell s.csv --correct")
    assert "discarded: " in told().note[0]
    for name in "u.csv", "u.csv", "t.xlsx":  # of which only the last is out of date
        study(f"trials --save {name} --overwrite")
    assert [path.name for path in Path().glob("*.kept*")] == ["t.kept-1.xlsx"]


def test_a_sheet_of_another_study_is_refused(study, cli):
    cli(f"experiment create other.json {CREATE}")
    filled()
    for _ in "before and after it has a mark of its own".split(" and "):
        assert "another study" in cli("experiment tell other.json s.csv", fails=True)
        cli("experiment ask other.json o.csv --overwrite")
    with pytest.raises(ValueError, match="another study"):
        Experiment.load("other.json").tell_log("s.csv")


def test_other_partners_and_cancelled_trials_are_recorded_once_when_asked(study):
    table = filled()
    moved = table.assign(arm=table.arm.values[::-1])
    pd.concat([moved, table[:1].assign(trial="")]).to_csv("s.csv", index=False)
    assert "extra trial" in study("tell s.csv --unplanned", fails=True)
    moved.to_csv("s.csv", index=False)
    assert "--unplanned" in study("tell s.csv", fails=True)
    assert "Recorded 2" in study("tell s.csv --unplanned")
    assert "Recorded 0" in study("tell s.csv --unplanned")
    assert told().arm.tolist() == [arm.lstrip("'") for arm in moved.arm]
    study("ask s.csv --overwrite"), study("cancel"), filled()
    assert "cancelled trials 3, 4; if they ran" in study("tell s.csv")
    assert "without --past" in study("tell s.csv --past", fails=True)
    assert "Recorded 2" in study("tell s.csv --unplanned")
    assert told().trial.tolist() == [1, 2, 3, 4]


def test_a_cancelled_trial_is_not_taken_for_its_pairs_next_one(study):
    filled(), study("cancel"), study("ask next.csv")
    experiment = Experiment.load("e.json")
    experiment.tell_log("s.csv")
    assert experiment.trials.trial.tolist() == [1, 2] and len(experiment.pending) == 2


def test_past_trials_count_once_and_leave_the_round_pending(study):
    past = "trial,player,arm,player_reward,arm_reward\n1,Ina,Oak,2,2\n2,Ina,007,2,2\n"
    Path("old.csv").write_text(past), Path("mended.csv").write_text(past.replace("k,2", "k,3"))
    assert "Recorded 2" in study("tell old.csv --past")
    assert "Recorded 0" in study("tell old.csv --past")
    assert "with correct" in study("tell mended.csv --past", fails=True)
    filled().drop(columns=["trial", "study"]).to_csv("bare.csv", index=False)
    assert "--past" in study("tell bare.csv", fails=True)
    assert "pending trials' pairs" in study("tell bare.csv --past", fails=True)
    study("tell s.csv")
    assert "already told" in study("tell bare.csv --past", fails=True)
    assert "Recorded 2" in study("tell bare.csv --past --as-new")
    filled("pilot.csv", study="study-pilot", arm_reward=1)
    assert "Recorded 2" in study("tell pilot.csv --past")
    assert told().source.tolist() == ["past"] * 2 + ["sheet"] * 2 + ["past"] * 4


def test_a_sheet_whose_rows_were_told_one_by_one_is_warned_of(study):
    experiment, table = Experiment.load("e.json"), filled().drop(columns="study")
    for _, *pair, player_reward, arm_reward in table.itertuples(False):
        experiment.tell(*pair, player_reward, arm_reward)
    with pytest.warns(UserWarning, match="look like trials that were already told"):
        experiment.tell_log(table)


@pytest.mark.parametrize(
    "columns, is_copied",
    [
        ({"arm_reward": [5, None]}, False),
        ({"arm_reward": [5, "absent"]}, True),
        ({"arm_reward": [5, "n/a"]}, True),
        ({"comment": ["", "late"]}, True),
        ({"player_reward": [9, 4], "arm_reward": [5, None]}, True),
        ({"study": "study-other"}, True),
    ],
)
def test_asking_over_a_sheet_loses_nothing_that_was_typed(study, columns, is_copied):
    filled("first.csv", arm_reward=[5, None]), study("tell first.csv"), filled(**columns)
    before = Path("s.csv").read_bytes()
    study("ask s.csv --overwrite")
    assert [path.read_bytes() for path in Path().glob("s.kept*")] == [before] * is_copied
    if "study" not in columns:
        assert pd.read_csv("s.csv").player_reward.fillna(0).tolist() == [4, 0]


def test_no_other_output_erases_a_sheet_or_a_study(study, cli):
    filled(), study("status --save s.csv --overwrite"), study("status --save s.csv --overwrite")
    assert len(list(Path().glob("s.kept*"))) == 1 and set(pd.read_csv("s.csv").basis) == {
        "estimate"
    }
    assert "own file" in study("trials --save e.json --overwrite", fails=True)
    study("tell s.kept-1.csv"), cli(f"experiment create e.json {CREATE} --overwrite")
    assert Experiment.load("e.kept-1.json").samples == 2


def test_a_workbook_checks_its_ratings_and_is_found_among_other_sheets(study):
    study("ask r.xlsx")
    book = openpyxl.load_workbook("r.xlsx")
    sheet = book.active
    checks = [
        (str(c.sqref), c.formula1, c.formula2, c.showErrorMessage)
        for c in sheet.data_validations.dataValidation
    ]
    assert [(at, float(a), float(b), on) for at, a, b, on in checks] == [
        ("D2:D3", 1, 10, True),
        ("E2:E3", 1, 10, True),
    ]
    assert {cell.value for cell in sheet["B"] + sheet["C"] if cell.data_type == "s"} >= {
        "=Jo",
        "007",
    }
    sheet["D2"], sheet["E2"], sheet["D3"] = 7, 8, 9.5
    book.create_sheet("Scale", 0).append(["rating", "meaning"])
    book["Scale"].append([1, "poor"])
    book.save("r.xlsx")
    assert "Recorded 1" in study("tell r.xlsx")
    book.copy_worksheet(sheet)["D2"] = 1
    book.save("two.xlsx")
    assert "--sheet" in study("tell two.xlsx", fails=True)
    assert "Recorded 0" in study("tell two.xlsx --sheet Sheet")
    study("ask r.xlsx --overwrite")
    assert pd.read_excel("r.xlsx").player_reward[0] == 9.5 and Path("r.kept-1.xlsx").exists()


def test_someone_leaves_in_the_middle_of_a_round(study):
    filled()
    assert "Cancelled 1" in study("change --remove-players Ina --add-arms Elm --seats Elm 2")
    assert "kept as discarded" in study("tell s.csv") and Experiment.load("e.json").samples == 1
    assert "Recorded 0" in study("tell s.csv") and len(told()) == 2
    status = study("status --json")
    assert list(status["estimate"]["matching"]) == ["=Jo"] and not status["certified"]
    text = study("status")
    assert "no guarantee" in text and "Certified" not in text
    assert "something to change" in study("change", fails=True)


def test_a_study_and_a_sheet_in_flight_from_version_3_go_on(study):
    saved = json.loads((DATA / "experiment-v3-in-flight.json").read_text())
    Path("e.json").write_text(json.dumps(saved["document"]))
    Path("told.csv").write_text(saved["told"]), Path("s.csv").write_text(saved["in_flight"])
    Path("edited.csv").write_text(saved["told"].replace(",9,", ",1,").replace(",4,", ",1,"))
    study("ask again.csv")
    assert "Recorded 3" in study("tell s.csv") and "Recorded 0" in study("tell told.csv")
    assert "kept only totals" in study("tell edited.csv --correct")
    assert "kept only totals" in study("correct 2 --arm-reward 1", fails=True)
    before = Experiment.load("e.json").observation
    study("discard 19"), study("correct 19")
    after = Experiment.load("e.json").observation
    assert all((before[key] == after[key]).all() for key in before) and after["counts"].sum() == 21
    assert told().trial.tolist() == [19, 20, 21] and "18 more" in study("trials")
