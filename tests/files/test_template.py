"""A filled template is read with no option and no warning, whatever the names are."""

import itertools
import warnings

import openpyxl
import pytest

from matching_agents import Experiment
from matching_gym import Market

pytestmark = [pytest.mark.core, pytest.mark.filterwarnings("error::UserWarning")]

CREATE = "experiment create s.json --players t.xlsx --arms t.xlsx --bounds 1 10 --overwrite"
PLAYERS, ARMS = [["Ivy"], ["Jo"]], [["Oak", 2]]


@pytest.fixture
def fill(cli):
    def fill_in(**sheets):
        cli("template t.xlsx --overwrite")
        book = openpyxl.load_workbook("t.xlsx")
        for title, rows in sheets.items():
            for row in rows:
                book[title].append(row)
        book.save("t.xlsx")
        return "t.xlsx"

    return fill_in


@pytest.mark.parametrize(
    "players, arms",
    [
        (["Ivy", "Jo", "Kit"], ["Oak", "Elm"]),
        ([3, 1, 2], [2, 1]),
        (["Total", "Nan", "player"], ["None", "seats"]),
        (["007", "7", "1.0"], ["oak", "Oak"]),
    ],
)
def test_any_names(fill, cli, players, arms):
    cells = itertools.product(enumerate(players), enumerate(arms))
    pairs = [[p, a, 1 + (i + k) % 2, None, None, 3 - i] for (i, p), (k, a) in cells][:-1]
    path = fill(Players=[[p] for p in players], Arms=zip(arms, (2, 1), strict=True), Pairs=pairs)
    market, names = Market.from_files(path), [tuple(map(str, own)) for own in (players, arms)]
    allowed = [[True, True], [True, True], [True, False]]
    assert [market.player_names, market.arm_names] == names
    assert market.player_means[:2].tolist() == [[1, 2], [2, 1]] and market.ordinal == ("arms",)
    assert market.arm_means[:, 0].argsort().tolist() == [0, 1, 2]
    assert (market.capacities.tolist(), market.acceptable.tolist()) == ([2, 1], allowed)
    assert market == Market.from_files(path, path, capacities=path)
    for flags in "--arm-ranks t.xlsx", "--side two --acceptable t.xlsx":
        assert "left out" not in cli(f"{CREATE} {flags}") + market.account
        study = Experiment.load("s.json")
        assert tuple(study.recommendation) == names[0]
        assert study.problem.allowed.tolist() == allowed
        assert study.problem.seating.capacities.tolist() == [2, 1]


def test_a_study_needs_only_its_own_part(fill, cli):
    fill(Players=PLAYERS, Arms=[["Oak"]])
    assert "2 players, and 1 arm with 1 seat" in cli(f"{CREATE} --side two")
    pairs = [["Ivy", "Oak", None, None, 1], ["jo", "Oak", None, None, 2]]
    fill(Players=PLAYERS, Arms=ARMS, Pairs=pairs)
    assert "Oak, the favourite is Jo" in cli(f"{CREATE} --arm-ranks t.xlsx")
    assert "Oak, the favourite is Jo" in cli("experiment change s.json --arm-ranks t.xlsx")


@pytest.mark.parametrize(
    "pairs, fault",
    [
        ([["Iyv", "Oak", 1, None, 1]], "row 2, column 1: 'Iyv' is not on the sheet Players"),
        ([["Ivy", "Oak", 1, None, 1]] * 2, "row 3, column 1: the pair is repeated from row 2"),
        ([["Ivy", "Oak", 1, 1, 1]], "player_rating and player_rank, and not both"),
        ([["Ivy", "Oak", 1]], "fill in one of the columns arm_rating and arm_rank"),
    ],
)
def test_faults_are_named(fill, pairs, fault):
    with pytest.raises(ValueError, match=fault):
        Market.from_files(fill(Players=PLAYERS, Arms=ARMS, Pairs=pairs))


def test_a_two_sided_study_says_that_it_does_not_read_the_pairs(fill, cli):
    pairs = [["Ivy", "Oak", 5, None, None, 1], ["Jo", "Oak", None, None, None, 2]]
    fill(Players=PLAYERS, Arms=ARMS, Pairs=pairs)
    cli(f"{CREATE} --side two --acceptable t.xlsx")
    allowed = Experiment.load("s.json").problem.allowed.tolist()
    assert allowed == Market.from_files("t.xlsx").acceptable.tolist() == [[True], [False]]
    warnings.simplefilter("default")
    said = cli(f"{CREATE} --side two", with_warnings=True)
    assert "[Pairs]: this sheet is not read" in said and "--acceptable t.xlsx" in said


def test_seats_may_be_named_and_unused_columns_removed(fill, cli):
    pairs = [["Ivy", "Oak", 5, None, None, 1], ["Jo", "Oak", 4, None, None, 2]]
    market = Market.from_files(fill(Players=PLAYERS, Arms=ARMS, Pairs=pairs))
    assert Market.from_files("t.xlsx", seats_column="seats") == market
    assert "with 2 seats" in cli(f"{CREATE} --arm-ranks t.xlsx --seats-column seats")
    with pytest.raises(ValueError, match="--seats-column gives 'beds'"):
        Market.from_files("t.xlsx", seats_column="beds")
    book = openpyxl.load_workbook("t.xlsx")
    book["Pairs"].delete_cols(4)
    book["Pairs"].column_dimensions["D"].hidden = True
    book.save("t.xlsx")
    with pytest.warns(UserWarning, match="hidden columns 'arm_rating'"):
        assert Market.from_files("t.xlsx") == market


def test_the_blank_workbook(cli):
    cli("template t.xlsx")
    assert "--overwrite" in cli("template t.xlsx", fails=True)
    assert "must end in .xlsx" in cli("template t.csv", fails=True)
    assert "has no names yet" in cli("market --table t.xlsx", fails=True)
    assert openpyxl.load_workbook("t.xlsx")["Pairs"].column_dimensions["B"].number_format == "@"
