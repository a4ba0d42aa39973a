"""Users can catch and filter our classes."""

import json
import warnings

import pytest

from matching_gym import Market, named_market
from matching_gym.errors import FormatError, TableError, TableWarning

pytestmark = pytest.mark.core

MEANS = "player,North,South\nAnn,8.5,3.25\nBo,7.5,6.25\n"


def read(folder, players, seats="North,1\nSouth,1\n"):
    paths = [folder / name for name in ("players.csv", "arms.csv", "seats.csv")]
    for path, text in zip(paths, (players, MEANS, seats), strict=True):
        path.write_text(text)
    return Market.from_files(*paths[:2], capacities=paths[2])


@pytest.mark.parametrize(
    "tables",
    [
        [""],
        [MEANS.replace("Bo", "Cy")],
        [MEANS.replace("Bo", "Ann")],
        [MEANS.replace("8.5", "good")],
        [MEANS, "North,1.5\nSouth,1\n"],
    ],
)
def test_a_faulty_table_is_a_table_error(tmp_path, tables):
    with pytest.raises(TableError):
        read(tmp_path, *tables)


def test_a_doubt_about_a_table_can_be_filtered(tmp_path):
    with_total = MEANS + "Total,16,9.5\n"
    with warnings.catch_warnings(action="error", category=TableWarning):
        with pytest.raises(TableWarning, match="Total"):
            read(tmp_path, with_total)
        warnings.simplefilter("ignore", TableWarning)
        assert read(tmp_path, with_total).shape == (2, 2)


@pytest.mark.parametrize("change", [None, {"format": "other"}, {"version": 99}, {"arm_means": 1}])
def test_a_foreign_or_damaged_file_is_a_format_error(tmp_path, change):
    path = tmp_path / "market.json"
    path.write_text(json.dumps(named_market("serial").to_dict() | change) if change else "{")
    with pytest.raises(FormatError, match="market.json"):
        Market.load(path)
