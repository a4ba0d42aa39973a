import re

import numpy as np
import openpyxl
import pandas as pd
import pytest

from matching_gym import Market

pytestmark = pytest.mark.core

PLAYERS = "player,North,Zürich,Sud\nAnn Lee,1.5,2.25,0.5\nJosé,-3,1,1200.5\n"
ARMS = "player,North,Zürich,Sud\nAnn Lee,1,2,3\nJosé,6,5,4\n"
LONG = (
    "player,arm,player_mean,arm_mean\nAnn Lee,North,1.5,1\nAnn Lee,Zürich,2.25,2\n"
    "José,Sud,1200.5,4\n"
    "Ann Lee,Sud,0.5,3\nJosé,North,-3,6\nJosé,Zürich,1,5\n"
)
MEANS = [[1.5, 2.25, 0.5], [-3, 1, 1200.5]], [[1, 2, 3], [6, 5, 4]]
NAMES = {"player_names": ["Ann Lee", "José"], "arm_names": ["North", "Zürich", "Sud"]}
EXPECTED = Market(*MEANS, **NAMES)


@pytest.fixture
def read(tmp_path):
    def read_contents(*contents, **options):
        paths = [tmp_path / name for name in ("players.csv", "arms.csv")[: len(contents)]]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return Market.from_files(*paths, **options)

    return read_contents


def european(text):
    return text.replace(",", ";").replace(".", ",")


SAVED_FORMS = {
    "clean": lambda t: t,
    "bom": lambda t: t.encode("utf-8-sig"),
    "utf-16": lambda t: t.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": lambda t: t.encode("utf-16-be"),
    "windows lines": lambda t: t.replace("\n", "\r\n"),
    "old mac lines": lambda t: t.replace("\n", "\r"),
    "decimal commas": european,
    "thousands": lambda t: european(t).replace("1200", "1.200"),
    "quoted decimal commas": lambda t: re.sub(r"(\d+)\.(\d+)", r'"\1,\2"', t),
    "sep line": lambda t: "sep=;\n" + european(t),
    "title": lambda t: "Ratings, spring term\nsecond line\n\n" + t,
    "padded title": lambda t: "Ratings,,,\n,,,\n" + t,
    "blank rows": lambda t: t.replace("\n", "\n\n,,,\n"),
    "stray spaces": lambda t: t.replace(",", " , ").replace(" Lee", "\xa0Lee"),
    "trailing commas": lambda t: t.replace("\n", ",\n"),
    "blank first column": lambda t: re.sub("(?m)^(?=.)", ",", t),
    "split accents": lambda t: t.replace("é", "e\u0301").replace("-3", "\u22123"),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", SAVED_FORMS)
def test_saved_forms_give_the_same_market(read, form):
    save = SAVED_FORMS[form]
    assert read(save(PLAYERS), ARMS) == read(PLAYERS, save(ARMS)) == read(save(LONG)) == EXPECTED


def test_a_legacy_code_page_is_read_and_named(read):
    with pytest.warns(UserWarning, match="players.csv.*cp1252"):
        assert read(PLAYERS.encode("cp1252"), ARMS) == EXPECTED
    text = "игрок,Север,Восток\nАнна Петрова,1,2\nИван Соколов,3,4\n"
    with pytest.warns(UserWarning, match="cp1251"):
        assert read(text.encode("cp1251"), text).player_names[0] == "Анна Петрова"
    text = ",a,b\nŁukasz,1,2\nDvořák,3,4\n"
    assert read(*[text.encode("cp1250")] * 2, encoding="cp1250").player_names[1] == "Dvořák"


def test_workbooks(read, tmp_path):
    def workbook(*titles):
        book = openpyxl.Workbook()
        book.active["A1"] = "Notes, without a table"
        for title in titles:
            sheet = book.create_sheet(title)
            sheet.append(["Ratings"])
            sheet.append([None, *NAMES["arm_names"]])
            for name, row in zip(NAMES["player_names"], MEANS[0], strict=True):
                sheet.append([name, *row])
        book.save(tmp_path / "book.xlsx")
        return (tmp_path / "book.xlsx").read_bytes()

    assert read(workbook("a"), ARMS) == read(workbook("a", "b"), ARMS, sheet="b") == EXPECTED
    with pytest.raises(ValueError, match="several sheets; give one of a, b"):
        read(workbook("a", "b"), ARMS)


def test_labels_align_whatever_their_order_orientation_or_case(read):
    turned = ",José,Ann Lee\nSUD,4,3\nNorth,6,1\nZürich,5,2\n"
    assert read(PLAYERS, turned) == EXPECTED
    assert read("arm,Ann Lee,José\nNorth,1.5,-3\nZürich,2.25,1\nSud,0.5,1200.5\n", ARMS) == EXPECTED


def test_long_tables_go_by_their_headers_or_else_by_position(read, tmp_path):
    read(LONG)
    frame = pd.read_csv(tmp_path / "players.csv").assign(note="checked")
    assert read(frame.iloc[:, ::-1].to_csv()) == EXPECTED
    body = LONG.partition("\n")[2]
    assert read(body) == read("student,centre,likes,wants\n" + body) == EXPECTED


@pytest.mark.parametrize(
    "index, header", [(True, True), (True, False), (False, True), (False, False)]
)
def test_tables_as_pandas_writes_them(read, index, header):
    frames = [pd.DataFrame(t, *NAMES.values()) for t in np.array(MEANS) + 0.125]
    market = read(*(frame.to_csv(index=index, header=header) for frame in frames))
    np.testing.assert_array_equal(market.means, np.array(MEANS) + 0.125)
    assert (market.player_names[1], market.arm_names[2]) == (
        "José" if index else "1",
        "Sud" if header else "2",
    )


def test_numbers_as_labels(read):
    market = read(
        "StudentID \\ ProjectID,1,2\n1.0,0.5,1\n2.0,0,1\n007,1,0\n", ",2,1\n007,5,6\n2,3,4\n1,1,2\n"
    )
    assert market.player_names == ("1", "2", "007")
    assert market.arm_means.tolist() == [[2, 1], [4, 3], [6, 5]]


def test_tables_as_numpy_writes_them(tmp_path):
    for shape in (3, 4), (1, 4), (3, 1):
        means = np.random.default_rng(0).normal(size=shape)
        np.savetxt(path := tmp_path / "means.txt", means)
        np.testing.assert_array_equal(Market.from_files(path, path).player_means, means)


COUNTING = "0,1,2\n0.5,0.25,0.75\n"


@pytest.mark.parametrize(
    "contents, message",
    [
        ((PLAYERS.replace("2.25", ""), ARMS), "players.csv, row 2, column 3: the cell is empty"),
        ((PLAYERS, ARMS.replace(",4", "")), "arms.csv, row 3, column 4: the cell is empty"),
        (("1,,\n1,2,3\n4,5,6\n",) * 2, "row 1, column 2: the cell is empty"),
        ((",0.5\n0.25,0.75\n",) * 2, "row 1, column 1: the cell is empty"),
        (("1,oops,3\n4,5,6\n",) * 2, "row 1, column 2: 'oops' is not a number"),
        ((PLAYERS.replace("-3", "NaN"), ARMS), "row 3, column 2: 'NaN' is not a number"),
        ((PLAYERS.replace("-3", "-3,0"), ARMS), "row 3, column 5: the row is too long"),
        ((PLAYERS.replace("José", "Ann Lee"), ARMS), "row 3, column 1: .*repeated from .*row 2"),
        ((PLAYERS.replace("José", ""), ARMS), "row 3, column 1: the label is missing"),
        (
            (PLAYERS, ARMS.replace("Sud", "Ost")),
            "players.csv, row 1, column 4: arm 'Sud' .*arms.csv",
        ),
        ((PLAYERS, ARMS + "Bo,1,1,1\n"), "arms.csv, row 4, column 1: player 'Bo' .*players.csv"),
        ((PLAYERS, "3,2,1\n4,5,6\n"), "arms.csv, which has no player labels"),
        (("1,2\n3,4\n", "1,2\n"), r"shape \(2, 2\) but .* \(1, 2\)"),
        (("1,234\t2\n3\t4\n",) * 2, "row 1, column 1: '1,234' is ambiguous"),
        (("1.234;2\n3;4\n",) * 2, "row 1, column 1: '1.234' is ambiguous"),
        (("1,5;2\n3.5;4\n",) * 2, "row 2, column 1: '3.5' is not a number with"),
        ((COUNTING,) * 2, "row 1, column 1: it is ambiguous whether the first row"),
        (("who,x,y\n11,1,2\n12,3,4\n",) * 2, "ambiguous whether the first column"),
        (("s/c,1,2\n1,5,6\n2,7,8\n", "c/s,1,2\n1,5,6\n2,7,8\n"), "orientation is ambiguous"),
        ((LONG + "José,Sud,1,1\n",), "row 8, column 1: .*repeated from .*row 4"),
        ((LONG.replace("José,Sud,1200.5,4\n", ""),), "player 'José' has no row for arm 'Sud'"),
        ((LONG.replace("Ann Lee,Sud", '"Ann Lee,Sud'),), "row 5: a quote is opened"),
        (("\n",), "players.csv is empty"),
        ((b"PK\x03\x04 and no more",), "not a readable xlsx"),
        ((LONG.encode().replace(b"North", b"N\xffrth"),), "row 2: .*encoding"),
    ],
)
def test_faults_are_named_with_their_place(read, contents, message):
    with pytest.raises(ValueError, match=message):
        read(*contents)


def test_options_settle_what_is_ambiguous(read):
    assert read(COUNTING, COUNTING, labels="none").shape == (2, 3)
    assert read(COUNTING, COUNTING, labels="columns").shape == (1, 3)
    for mark, value in (",", 1.234), (".", 1234):
        assert read(*["1,234\t2\n3\t4\n"] * 2, decimal=mark).player_means[0, 0] == value
    with pytest.raises(ValueError, match="row 2, column 2: 1.5 is outside .*bernoulli"):
        read(PLAYERS, ARMS, family="bernoulli")


def test_an_oversized_file_is_refused(read):
    with pytest.raises(ValueError, match="limit is 2,000,000"):
        read(*[("1," * 2099 + "1\n") * 2100] * 2)
