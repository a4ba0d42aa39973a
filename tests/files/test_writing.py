"""A table that we write is in the format that its name promises."""

import openpyxl
import pytest

from matching_gym.files.writing import write_table

pytestmark = pytest.mark.core

ROWS = [("player", "arm"), ("Lee, Ivy", "Oak")]


@pytest.mark.parametrize("name", ["r.xls", "r.ODS", "r.xlsm", "r.json", "r.csv.gz"])
def test_a_format_that_we_do_not_write_is_refused(tmp_path, name):
    with pytest.raises(ValueError, match="end the name in .xlsx, .csv or .tsv"):
        write_table(tmp_path / name, ROWS)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "name, line", [("r.tsv", "Lee, Ivy\tOak"), ("r.txt", '"Lee, Ivy",Oak'), ("r", '"Lee, Ivy",Oak')]
)
def test_text_is_separated_as_its_name_says(tmp_path, name, line):
    write_table(tmp_path / name, ROWS)
    assert (tmp_path / name).read_text().splitlines()[1] == line


def test_commands_check_the_name_before_they_read_or_run(tmp_path, cli):
    for command in "certify", "market":
        said = cli(f"{command} --table absent.csv --save {tmp_path}/r.ods", fails=True)
        assert "not written as .ods" in said
    cli(f"market --save {tmp_path}/r.xlsx")
    assert next(openpyxl.load_workbook(tmp_path / "r.xlsx").active.values) == ROWS[0]
