"""Every route by which trials come in: none is counted twice, or dropped in silence."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest

from matching_agents import Experiment


@pytest.fixture
def write(tmp_path):
    def written(text, name="table.csv"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return written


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
