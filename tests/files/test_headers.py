"""Tables are read by what they say, and a guess is never silent."""

import io
import json
import tracemalloc
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from matching_agents import Experiment, evaluate
from matching_gym import Market, checks
from matching_gym.files import cells

pytestmark = [pytest.mark.core, pytest.mark.filterwarnings("error::UserWarning")]

NAMES = {"player_names": ["Ann", "Bo"], "arm_names": ["East", "West"]}
EXPECTED = Market([[8, 3], [6, 7]], [[2, 9], [5, 4]], **NAMES)
PLAYERS, ARMS = "pupil,East,West\nAnn,8,3\nBo,6,7\n", "pupil,East,West\nAnn,2,9\nBo,5,4\n"
RECORDS = [("Ann", "East", 8, 2), ("Ann", "West", 3, 9), ("Bo", "East", 6, 5), ("Bo", "West", 7, 4)]


@pytest.fixture
def read(write):
    def read_texts(*texts, **options):
        suffixes = ["json" if text[0] == "{" else "csv" for text in texts]
        paths = [write(text, f"{n}.{suffixes[n]}") for n, text in enumerate(texts)]
        return Market.from_files(*paths, **options)

    return read_texts


def long_table(header, form):
    return header + "\n" + "".join(form.format(*record) + "\n" for record in RECORDS)


@pytest.mark.parametrize(
    "header, form",
    [
        ("player,arm,arm_pref,player_pref", "{0},{1},{3},{2}"),
        ("Arm,Player,ArmUtility,PlayerUtility", "{1},{0},{3},{2}"),
        ("student,centre,centre score,student score", "{0},{1},{3},{2}"),
        ("player,arm,rating of player by arm,rating of arm", "{0},{1},{3},{2}"),
        ("week,player,arm,player_std,player_mean,arm_n,arm_mean", "1,{0},{1},1,{2},1,{3}"),
        ("player,arm,player_rank,player_score,arm_score,player_age", "{0},{1},1,{2},{3},20"),
    ],
)
def test_headers_decide(read, header, form):
    assert read(long_table(header, form)) == EXPECTED


def test_reading_by_position_says_so(read):
    with pytest.warns(UserWarning, match="'likes' as the player's value, 'wants' as the arm's"):
        assert read(long_table("who,where,likes,wants", "{0},{1},{2},{3}")) == EXPECTED
    with pytest.warns(UserWarning, match="column 1 as the player, column 2 as the arm"):
        assert read(long_table("", "{0},{1},{2},{3}")) == EXPECTED


@pytest.mark.parametrize(
    "header", ["player,arm,mean,std", "player,arm,week,score", "player,arm,score,trial_id"]
)
def test_a_header_that_contradicts_its_position_is_refused(read, header):
    with pytest.raises(ValueError, match="row 1: .*which is the arm's value"):
        read(long_table(header, "{0},{1},{2},{3}"))


def test_a_survey_export_with_named_columns(read, cli, write):
    text = long_table(",".join(f"Q{n}" for n in range(200)), "x," * 196 + "{3},{2},{1},{0}")
    with pytest.raises(ValueError, match="name the columns"):
        read(text)
    named = {"player": "Q199", "arm": "q198", "player_mean": "Q197", "arm_mean": 197}
    assert read(text, columns=named) == read(text, columns=list(named.values())) == EXPECTED
    flags = " ".join(f"{role}={column}" for role, column in named.items())
    assert cli(f"market --table {write(text)} --columns {flags} --json") == EXPECTED.to_dict()
    form = "Timestamp,Age,Name,Rate [West],Rate [East]\n5 Jan,20,Ann,3,8\n6 Jan,21,Bo,7,6\n"
    assert read(form, ARMS, name_column="Name", columns=["East", "West"]) == EXPECTED
    with pytest.raises(ValueError, match="no column 'Nme'"):
        read(form, ARMS, name_column="Nme")


def test_a_long_table_for_each_side(read):
    players = long_table("player,arm,score", "{0},{1},{2}")
    assert read(players, long_table("arm,player,score", "{1},{0},{3}")) == EXPECTED


@pytest.mark.parametrize(
    "text, named",
    [
        (PLAYERS + "Total,14,10\n", "row 'Total'"),
        ("pupil,East,West\nAverage,7,5\nAnn,8,3\nBo,6,7\n", "row 'Average'"),
        ("pupil,East,West,Sum\nAnn,8,3,11\nBo,6,7,13\n", "column 'Sum'"),
        ("pupil,Student ID,East,West\nAnn,71,8,3\nBo,72,6,7\n", "column 'Student ID'"),
        ("pupil,East,West,Notes\nAnn,8,3,\nBo,6,7,late\n", "column 'Notes'"),
        ("time,pupil,East,West\n1700000,Ann,8,3\n1700009,Bo,6,7\n", "column 'time'"),
    ],
)
def test_what_is_no_participant_is_left_out_by_name(read, text, named):
    with pytest.warns(UserWarning, match=named):
        assert read(text, ARMS) == EXPECTED


def test_participants_that_only_look_like_totals(read):
    texts = [text.replace("Bo", "Max").replace("West", "Total") for text in (PLAYERS, ARMS)]
    np.testing.assert_array_equal(read(*texts, keep=["Total"]).means, EXPECTED.means)
    with pytest.warns(UserWarning, match="summary .Total. rows: 6, 7"):
        totals = "Total,East,14,7\nTotal,West,10,13\n"
        assert read(long_table("player,arm,mu,eta", "{0},{1},{2},{3}") + totals) == EXPECTED


def test_labels_that_look_like_numbers(read):
    assert read(*["student,6.01,6.02\nAnn,8,3\n"] * 2).arm_names == ("6.01", "6.02")
    assert read(*["code,E,West\n2.1,8,3\n2.10,6,7\n"] * 2).player_names == ("2.1", "2.10")
    first, second = "who,6.01,6.02\nAnn,8,3\nBo,6,7\n", "who,6.02,6.01\nAnn,9,2\nBo,4,5\n"
    np.testing.assert_array_equal(read(first, second).means, EXPECTED.means)
    with pytest.raises(ValueError, match="ambiguous whether the first row"):
        read(first, first)


def test_percentages(read):
    assert read("pupil,East,West\nAnn,7%,12.5 %\nBo,0,1%\n", ARMS).player_means.tolist() == [
        [0.07, 0.125],
        [0, 0.01],
    ]
    with pytest.raises(ValueError, match="row 3, column 2: .*percentage"):
        read(PLAYERS.replace("8", "8%"), ARMS)


PLAYER_LISTS, ARM_LISTS = (
    {"Ann": ["East", "West"], "Bo": ["West", "East"]},
    {"East": ["Bo", "Ann"], "West": ["Ann", "Bo"]},
)
ORDINAL = {
    "long": [
        "player,arm,player_rank,arm_rank\nAnn,East,1,2\nAnn,West,2,1\nBo,East,2,1\nBo,West,1,2\n"
    ],
    "tables": ["rank,East,West\nAnn,1,2\nBo,2,1\n", "rank,Ann,Bo\nEast,2,1\nWest,1,2\n"],
    "survey": [
        "name,Rank [East],Rank [West]\nAnn,1,2\nBo,2,1\n",
        "name,East,West\nAnn,2nd,1st choice\nBo,1st,2nd\n",
    ],
    "lists": [
        "student,2nd choice,1st choice\nAnn,West,East\nBo,East,West\n",
        "East,Bo,Ann\nWest,Ann,Bo\n",
    ],
    "cells": [
        "name,order\nAnn,East;West;\nBo,West;East;\n",
        "id,list\nEast,Bo > Ann\nWest,Ann > Bo\n",
    ],
    "json": [json.dumps(PLAYER_LISTS), json.dumps(ARM_LISTS)],
    "one json": [json.dumps({"arms": ARM_LISTS, "players": PLAYER_LISTS})],
}


@pytest.mark.parametrize("form", ORDINAL)
def test_ranks_are_never_utilities(read, form):
    market = read(*ORDINAL[form])
    assert market.deferred_acceptance("players").tolist() == [0, 1]
    assert market.deferred_acceptance("arms").tolist() == [1, 0]
    with pytest.raises(ValueError, match="players only have ranks.*means="):
        evaluate("att", Market.from_dict(market.to_dict()))
    assert read(*ORDINAL[form], means=[5, 2]) == Market([[5, 2], [2, 5]], [[2, 5], [5, 2]], **NAMES)


def test_the_arms_ranks_are_enough_one_sided(read):
    market = read(PLAYERS, json.dumps(ARM_LISTS))
    times = [evaluate("att", m, episodes=5).stopping_times for m in (market, EXPECTED)]
    np.testing.assert_array_equal(*times)
    with pytest.raises(ValueError, match="arms only have ranks"):
        evaluate("att", market, two_sided=True)


def test_lists_of_ids_and_tables_that_may_be_ranks(read):
    lists = "student,1st choice,2nd choice\n7,2,1\n8,1,2\n", "centre,first,second\n1,7,8\n2,8,7\n"
    market = read(*lists, means=[5, 2])
    assert (market.arm_names, market.player_means.tolist()) == (("1", "2"), [[2, 5], [5, 2]])
    unclear = "pupil,East,West\nAnn,1,2\nBo,2,1\n"
    with pytest.warns(UserWarning, match="look like ranks"):
        read(unclear, ARMS)
    assert read(unclear, ARMS, values=["ranks", "means"], means=[5, 2]).player_means[0, 0] == 5


def frames():
    return [pd.read_csv(io.StringIO(text), index_col=0) for text in (PLAYERS, ARMS)]


def test_data_frames_keep_their_labels():
    players, arms = frames()
    for other in arms.iloc[::-1, ::-1], arms.T, arms.iloc[::-1].reset_index():
        assert Market(players, other) == Market.from_files(players, other) == EXPECTED
    assert Market(players, arms.to_numpy()) == EXPECTED
    assert Market(players.iloc[::-1], arms, **NAMES) == EXPECTED
    long = pd.DataFrame(RECORDS, columns=["player", "arm", "player_mean", "arm_mean"])
    assert Market.from_files(long) == Market.from_files(long.set_index("player")) == EXPECTED
    plain = [pd.DataFrame(means) for means in EXPECTED.means]
    assert Market(plain[0], plain[1].iloc[::-1]) == Market(*EXPECTED.means)
    with pytest.raises(ValueError, match="row 3, column 1: player 'Bo' is missing"):
        Market(players, arms.rename(index={"Bo": "Cy"}))
    players.index, arms.index = [1.0, 2.0], ["2", "1"]
    assert Market(players, arms).arm_means.tolist() == [[5, 4], [2, 9]]


def test_arm_ranks_go_through_the_same_reader(write):
    ranks = pd.DataFrame([[2, 1], [1, 2]], *NAMES.values())
    lists = write(json.dumps(ARM_LISTS), "lists.json")
    for given in ranks.iloc[::-1], ranks.T, write(ranks.iloc[:, ::-1].to_csv()), lists:
        experiment = Experiment(*NAMES.values(), arm_ranks=given, sigma=1.0)
        assert experiment.observation["arm_ranks"].tolist() == [1, 0, 0, 1]


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, frame in sheets.items():
        sheet = book.create_sheet(title)
        for row in [["pupil", *frame.columns], *frame.itertuples()]:
            sheet.append(list(row))
    book.save(path)
    return book


def test_a_sheet_for_each_side(tmp_path):
    path, (players, arms) = tmp_path / "book.xlsx", frames()
    workbook(path, schools=arms, students=players)
    assert Market.from_files(path) == Market.from_files(path, path) == EXPECTED
    workbook(path, b=arms, a=players)
    assert Market.from_files(path, sheet=("a", "b")) == EXPECTED
    for sheet in None, "a":
        with pytest.raises(ValueError, match="--sheet A B"):
            Market.from_files(path, path, sheet=sheet)


def test_hidden_cells_and_formulas(tmp_path, write):
    path, players = tmp_path / "book.xlsx", frames()[0].assign(North=1)
    players.loc["Cy"] = 9
    book = workbook(path, only=players)
    book["only"].row_dimensions[4].hidden = book["only"].column_dimensions["D"].hidden = True
    book.save(path)
    with pytest.warns(UserWarning) as caught:
        assert Market.from_files(path, write(ARMS)) == EXPECTED
    assert "rows 4 (Cy)" in str(caught[0].message) and "'North'" in str(caught[1].message)
    workbook(path, only=frames()[0].assign(West=["=1+2", 7]))
    with pytest.raises(ValueError, match="row 2, column 3: the formula has no stored value"):
        Market.from_files(path, write(ARMS))


def test_other_formats_are_named(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "table", "w") as archive:
        archive.writestr("content.xml", "")
    with pytest.raises(ValueError, match="OpenDocument.*save it as xlsx or CSV"):
        Market.from_files(path)
    path.write_bytes(b"%PDF-1.7")
    with pytest.raises(ValueError, match="is a PDF"):
        Market.from_files(path)


def test_an_oversized_long_table_is_refused_in_little_memory(write):
    path = write("player,arm,mu,eta\n" + "p,a,1,2\n" * (checks.MAX_PAIRS + 2000))
    tracemalloc.start()
    with pytest.raises(ValueError, match="limit is 2,000,000"):
        Market.from_files(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * path.stat().st_size < cells.MAX_FILE_BYTES


def test_the_market_command_summarises_and_writes_the_matching(cli, write, tmp_path):
    names = {"Ann": "=1+1", "East": "007"}
    paths = [
        write(text.replace("Ann", names["Ann"]).replace("East", names["East"]), f"{n}.csv")
        for n, text in enumerate((PLAYERS, ARMS))
    ]
    text = cli("market --players {} --arms {} --save out.csv".format(*paths))
    assert "2 players" in text and "0 with ties" in text and "names from 'pupil'" in text
    assert (tmp_path / "out.csv").read_text() == "player,arm\n'=1+1,West\nBo,'007\n"
