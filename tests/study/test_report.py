"""The workbook, against the estimate and the trials that it reports."""

from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from matching_agents import Experiment

PLAYERS, ARMS = ["=Ann", "007", "Cy", "Di"], ["Art", "Web", "Lab"]
WISHES = np.array([[3, 2, 1.0]] * 4)
MEANS = np.array([[[9, 5, 1]] * 3 + [[2, 9, 1]], [[x] * 3 for x in (9, 6, 3, 1)]], float)


@pytest.mark.parametrize("two_sided", [True, False])
def test_it_gives_each_place_with_its_reasons(two_sided, cli):
    rules = {"player_hints": WISHES, "fixed": {"Cy": "Lab"}, "capacities": [1, 2, 1]}
    ranks = None if two_sided else -MEANS[1]
    experiment = Experiment(PLAYERS, ARMS, two_sided, arm_ranks=ranks, sigma=1.0, **rules)
    for i, k in np.ndindex(4, 2):
        experiment.tell(PLAYERS[i], ARMS[k], *MEANS[:, i, k])
    experiment.save("e.json")
    cli("experiment report e.json a.xlsx")
    book, guess = pd.read_excel("a.xlsx", None, dtype={"player": str}), experiment.estimate()
    places = book["Places"].set_index("player")
    assert places["arm"].to_dict() == guess.matching
    assert places[["arm", "wish", "tried"]].to_numpy().tolist() == [
        ["Art", 1, "yes"],
        ["Web", 2, "yes"],
        ["Lab", 3, "no"],
        ["Web", 2, "yes"],
    ]
    words = "no higher wish", "Art is full", "fixed placement", "Art seems to suit them no better"
    assert all(own in why for own, why in zip(words, places["why not a higher wish"], strict=True))
    assert book["Rosters"].iloc[:, -1].tolist() == ["=Ann", "007, Di", "Cy (fixed)"]
    for column, table in ("player's mean", guess.means), ("player's error", guess.standard_errors):
        np.testing.assert_allclose(book["Means"][column], table[0].ravel(), atol=0.051)
    assert ("arm's mean" in places) == two_sided != ("arm's rank" in places)
    assert "no guarantee" in book["Summary"].to_string()
    cells = (cell for sheet in openpyxl.load_workbook("a.xlsx") for row in sheet for cell in row)
    assert all(cell.data_type != "f" for cell in cells)


def test_one_poor_score_is_no_first_wish(cli):
    experiment = Experiment(2, 2, True, sigma=1.0, player_hints=[[1, None], [9, 8]], fixed={0: 0})
    for arm in [0, 1] * 3:
        experiment.tell(0, arm, 3 + 4 * arm, 5)
    experiment.ask_batch(absent=0), experiment.end(), experiment.save("e.json")
    cli("experiment report e.json a.xlsx")
    places = pd.read_excel("a.xlsx", "Places")
    assert places["wish"][0] == 2 and "not rated" in {*pd.read_excel("a.xlsx", "Means")["tried"]}


def test_it_flags_a_near_tie_and_keeps_an_earlier_report(cli):
    experiment = Experiment(["Ann", "Bo"], ARMS, True, sigma=1.0)
    for player, ratings in ("Ann", (8.1, 8, 0)), ("Bo", (0, 0, 8)):
        for arm, rating in zip(ARMS * 3, ratings * 3, strict=True):
            experiment.tell(player, arm, rating, rating)
    experiment.save("e.json")
    assert "end in .xlsx" in cli("experiment report e.json a.csv", fails=True)
    Path("a.xlsx").write_text("my notes")
    cli("experiment report e.json a.xlsx --overwrite")
    book = pd.read_excel("a.xlsx", None)
    assert book["Close calls"][["player", "arm"]].to_numpy().tolist() == [["Ann", "Web"]]
    assert book["Places"]["close call with"].fillna("").tolist() == ["Web", ""]
    assert Path("a.kept-1.xlsx").read_text() == "my notes"
