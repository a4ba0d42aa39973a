"""Every option is obeyed or refused, and every cell is used or named."""

import re
import tracemalloc
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from matching_agents import Experiment
from matching_gym import Market
from matching_gym.files.cells import read_sheet
from matching_gym.files.market_tables import given_table, read_arm_ranks
from matching_gym.files.options import ReadOptions

pytestmark = [pytest.mark.core, pytest.mark.filterwarnings("error::UserWarning")]

WANTS = "name,first,second\nIvy,Elm,Oak\nJo,Oak,Elm\nKit,Elm,Oak\n"
RATES = "name,Oak,Elm\nIvy,2.25,9.5\nJo,8.5,1.5\nKit,3.5,7.5\n"
LABS = "lab,first,second,third\nOak,Ivy,Jo,Kit\nElm,Jo,Kit,Ivy\n"
PLAYERS = {"Ivy": ["Elm", "Oak"], "Jo": ["Oak", "Elm"], "Kit": ["Elm", "Oak"]}
ARMS = {"Oak": ["Ivy", "Jo", "Kit"], "Elm": ["Jo", "Kit", "Ivy"]}
LONG = "player,arm,player_mean,arm_mean\nIvy,Oak,2.5,7.5\nIvy,Elm,9.5,1.5\n"
CREATE = "experiment create s.json --players wants.csv --arms labs.csv --bounds 1 10"


@pytest.fixture
def write(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda **texts: [(tmp_path / f"{n}.csv").write_text(t) for n, t in texts.items()]


@pytest.fixture
def read(write):
    def read_texts(wants, labs=LABS, **options):
        write(wants=wants, labs=labs or "")
        return Market.from_files("wants.csv", labs and "labs.csv", **options)

    return read_texts


def orders(market):
    """Each side's acceptable partners, best first."""
    names, allowed = (market.player_names, market.arm_names), market.acceptable
    sides = (names, market.player_means, allowed), (names[::-1], market.arm_means.T, allowed.T)
    return tuple(
        {n: [others[k] for k in np.argsort(-means[i]) if ok[i, k]] for i, n in enumerate(own)}
        for (own, others), means, ok in sides
    )


def save(path, text, **cells):
    book = openpyxl.Workbook()
    for line in text.splitlines():
        book.active.append([float(c) if c[:1].isdigit() else c or None for c in line.split(",")])
    for place, value in cells.items():
        book.active[place] = value
    book.save(path)
    return path


def rewrite(path, *replacements):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in parts.items():
            for old, new in replacements:
                data = re.sub(old, new, data)
            archive.writestr(name, data)


@pytest.mark.parametrize(
    "wants, labs, options",
    [
        (WANTS, LABS, {"sheet": "Wishes"}),
        (WANTS, LABS, {"values": "means"}),
        (RATES, LABS, {"values": ["means", "means"]}),
        (WANTS, LABS, {"keep": ["Totl"]}),
        (WANTS, LABS, {"name_column": ["name", "name"]}),
        (WANTS, LABS, {"columns": [["first", "second", "third"], None]}),
        (RATES, RATES, {"unranked": 99}),
        (LONG, None, {"labels": "both"}),
        (LONG.replace("_mean", "_rank"), None, {"values": "lists"}),
        (LONG, None, {"name_column": "arm", "columns": {"player": "player", "arm": "arm"}}),
    ],
)
def test_an_option_that_no_table_takes_is_refused_by_name(read, wants, labs, options):
    name = next(iter(options))
    with pytest.raises(ValueError, match=f"{name}= or --{name.replace('_', '-')} gives"):
        read(wants, labs, **options)


def test_options_that_restate_the_truth_are_accepted(write, cli, tmp_path):
    assert Market.from_files(save("long.xlsx", LONG), encoding="utf-8").shape == (1, 2)
    bare = pd.DataFrame([[2.5, 9.5], [7.5, 1.5]])
    assert Market.from_files(bare, bare, labels="none", encoding="utf-8").shape == (2, 2)
    (tmp_path / "a.json").write_text('{"players": {"Sum": ["A"]}, "arms": {"A": ["Sum"]}}')
    assert Market.from_files("a.json", keep=["Sum"]).player_names == ("Sum",)
    write(wants=WANTS, labs="name\nOak\nElm\n", lists=LABS)
    write(ranks="name,Oak,Elm\nIvy,1,3\nJo,2,1\nKit,3,2\n")
    for kind in "ranks", "lists":
        flags = f"--arm-ranks {kind}.csv --values {kind} {kind} --capacities 2 --overwrite"
        assert "Oak, the favourite is Ivy" in cli(f"{CREATE} {flags}")


@pytest.mark.parametrize("header", ["lab,1,2,3\n", "lab,A,B,C\n", "lab,s1,s2,s3\n", ""])
def test_columns_spare_a_table_by_its_cells(read, header):
    warnings.filterwarnings("ignore", ".*took the choices")
    wants = "name,age,want,else\n71,20,9,8\n72,21,8,9\n73,22,9,8\n"
    labs = header.replace("lab", "centre") + "8,71,72,73\n9,72,73,71\n"
    with pytest.warns(UserWarning, match="labs.csv.*not applied here"):
        market = read(wants, labs, values="lists", columns=[3, 4])
    assert orders(market)[1] == {"8": ["71", "72", "73"], "9": ["72", "73", "71"]}


def test_columns_name_the_partners_that_they_leave_out(read):
    wants = "name,age,want,else\nIvy,20,Elm,Oak\nJo,21,Oak,Elm\nKit,22,Elm,Oak\n"
    with pytest.warns(UserWarning, match="labs.csv.*applies here, and leaves out 'had'"):
        read(wants, LABS.replace("first,second,third", "had,top,next"), columns=[3, 4])


def test_a_wide_table_has_a_header_whatever_its_corner(read):
    rates = "Lfd,Navn,Oak,Elm\n1,Ivy,2.25,9.5\n2,Jo,8.5,1.5\n3,Kit,3.5,7.5\n"
    for columns in ["Oak", "Elm"], [3, 4]:
        assert orders(read(rates, rates, name_column=2, columns=columns))[0] == PLAYERS


def test_a_name_column_spares_lists_that_start_with_their_names(read):
    wants = "id,name,first,second\n1,Ivy,Elm,Oak\n2,Jo,Oak,Elm\n3,Kit,Elm,Oak\n"
    assert orders(read(wants, LABS.partition("\n")[2], name_column=2)) == (PLAYERS, ARMS)


def test_columns_reach_the_table_that_they_are_for(read, cli):
    wants = "name,age,want,else\nIvy,20,Elm,Oak\nJo,21,Oak,Elm\nKit,22,Elm,Oak\n"
    with pytest.warns(UserWarning, match="labs.csv.*not applied here.*'first'"):
        assert orders(read(wants, columns=[3, 4])) == (PLAYERS, ARMS)
    assert orders(read(wants, columns=[[3, 4], None])) == (PLAYERS, ARMS)
    said = cli("market --players wants.csv --arms labs.csv --columns 3 4 --columns 3 4")
    assert "choices from 'second', 'third'; left out 'first'" in said
    with pytest.warns(UserWarning, match="labs.csv.*applies here, and leaves out 'third'"):
        assert orders(read(WANTS, columns=["first", "second"]))[1]["Oak"] == ["Ivy", "Jo"]


def test_options_hold_for_tables_without_a_header(read):
    wants = "Elm,Oak,Ivy\nOak,Elm,Jo\nElm,Oak,Kit\n"
    assert orders(read(wants, name_column=3)) == (PLAYERS, ARMS)
    means = "0.5,1.5,2.5\n0.5,4.5,3.5\n"
    for labels in None, "none":
        market = read(means, means, columns=[2, 3], labels=labels, values="means")
        assert market.player_means.tolist() == [[1.5, 2.5], [4.5, 3.5]]
    # The first row has a 2 in its third column, and that is no header.
    market = read("1,8,9\n2,9,8\n", "8,3,2,1\n9,1,1,2\n", values="lists", seats_column=2)
    assert market.capacities.tolist() == [3, 1] and orders(market)[1]["8"] == ["2", "1"]


def test_choices_may_stand_before_the_names(read):
    wants = "second,first,name\nOak,Elm,Ivy\nElm,Oak,Jo\nOak,Elm,Kit\n"
    assert orders(read(wants)) == (PLAYERS, ARMS)


def test_numbers_in_columns_are_all_headers_or_all_positions(read):
    wants = "name,age,2,3\nIvy,20,Elm,Oak\nJo,21,Oak,Elm\nKit,22,Elm,Oak\n"
    for columns in None, [[2, 3], None], [[3, 4], None]:
        assert orders(read(wants, columns=columns)) == (PLAYERS, ARMS)


def test_other_options_do_not_reach_the_other_table_in_silence(read):
    bare = WANTS.partition("\n")[2]
    labs = LABS.replace("lab", "centre")
    with pytest.warns(UserWarning, match="'centre' is not taken as a header"):
        with pytest.raises(ValueError, match="'first' is missing"):
            read(bare, labs, labels="rows")
    with pytest.warns(UserWarning, match="'Mentor' is not taken as a header"):
        mentor = read(bare.replace("Oak", "Mentor"), "Mentor,Ivy\nElm,Jo,Kit\n", labels="rows")
    assert mentor.arm_names == ("Mentor", "Elm")
    assert orders(read(bare, labs, labels=["rows", "both"])) == (PLAYERS, ARMS)
    ranks = "name,Oak,Elm\nIvy,1,3\nJo,2,1\nKit,3,2\n"
    with pytest.warns(
        UserWarning, match="wants.csv: the players' numbers are taken as ranks.*only for"
    ):
        read(RATES, ranks, values="ranks")
    gaps = "name,Oak,Elm\nIvy,1,2\nJo,1,2\nKit,1,2\n"
    with pytest.warns(UserWarning, match="labs.csv: 2 is taken as unranked"):
        read(gaps, ranks, values="ranks", unranked=2)
    assert read(gaps, ranks, values="ranks", unranked=[2, "none"]).acceptable[:, 0].all()
    places = "name,Oak,Elm\nIvy,2nd,1st\nJo,1st,2nd\nKit,2nd,1st\n"
    assert orders(read(places, RATES, values="means"))[0] == PLAYERS


@pytest.mark.parametrize("wants, labs", [("1 0\n0 1\n", "0\n1 0\n"), ("2 1\n1 2\n", "1\n2 1\n")])
def test_lists_without_names_are_numbered_by_row(read, wants, labs):
    market = read(wants, labs, values="lists", labels="none")
    a, b = market.player_names
    assert orders(market) == ({a: [b, a], b: [b]}, {a: [a], b: [b, a]})


def test_lists_are_never_lined_up_by_their_order_of_mention(write):
    write(labs="arm,first,second\n0,2,1\n1,1,2\n")
    with pytest.raises(ValueError, match="player '2' is missing from the experiment"):
        Experiment(2, 2, arm_ranks="labs.csv", sigma=1.0)


@pytest.mark.parametrize("row, own", [("Lu,Oak,,", ["Oak"]), ("Lu", []), ("Lu,Elm", ["Elm"])])
def test_a_short_first_row_is_a_participant(read, row, own):
    wants = f"{row}\nIvy,Elm,NA,Oak\nJo,Oak,,Elm\nKit,Elm,,Oak\n"
    labs = "Oak,Ivy,Jo,Kit,Lu\nElm,Jo,Kit,Ivy,Lu\n"
    assert orders(read(wants, labs))[0] == {"Lu": own} | PLAYERS
    with pytest.warns(UserWarning, match="took 'What the interns wished for' for a title"):
        market = read("What the interns wished for\n" + wants, labs)
    assert orders(market)[0] == {"Lu": own} | PLAYERS


@pytest.mark.parametrize("name", ["Ana van der Berg", "Day"])
def test_a_lone_name_is_kept_if_it_is_known_and_otherwise_named(read, name):
    wants = f"{name},,\n" + WANTS.partition("\n")[2]
    wide = f"centre,{name},Ivy,Jo,Kit\nOak,1.25,9.5,8.5,7.5\nElm,1.5,2.5,9.5,8.5\n"
    for labs in wide, LABS.replace("Kit\n", f"{name}\n"), f"Oak,{name},Ivy\nElm,Ivy,Jo\n":
        assert read(wants, labs).player_names[0] == name
    with pytest.warns(UserWarning, match=f"row 1: took '{name}' for a title"):
        assert orders(read(wants)) == (PLAYERS, ARMS)


def test_a_title_that_is_the_other_tables_header_is_no_participant(read):
    labs = "centre,Preferences\nOak,Ivy;Jo;Kit\nElm,Jo;Kit;Ivy\n"
    with pytest.warns(UserWarning, match="took 'Preferences' for a title"):
        assert orders(read("Preferences\n" + WANTS.partition("\n")[2], labs)) == (PLAYERS, ARMS)


def test_a_title_or_header_that_may_be_a_participant(read):
    bare = WANTS.partition("\n")[2]
    with pytest.warns(UserWarning, match="row 1: took 'Lu' for a title"):
        read("Lu\n" + bare)
    with pytest.warns(UserWarning, match="row 1: took 'Lu Oak' for a title"):
        read("Lu,Oak\n" + RATES)
    assert read("Lu,Ash\n" + bare, LABS + "Ash,Ivy,,\n").player_names[0] == "Lu"
    assert orders(read(bare.replace("Ivy", "Day"), LABS.replace("Ivy", "Day")))[0]["Day"]


def test_a_header_or_footer_is_no_participant(read):
    wants, labs = "name,first,second\n1,Elm,Oak\n2,Oak,Elm\n", "Lab,1,2\nOak,2,1\nElm,1,2\n"
    with pytest.warns(UserWarning, match="took 'Lab' for a header"):
        assert orders(read(wants, labs, values="lists"))[1] == {
            "Oak": ["2", "1"],
            "Elm": ["1", "2"],
        }
    with pytest.warns(UserWarning, match="left out the row 'Total'"):
        assert orders(read(WANTS + "Total,,\n")) == (PLAYERS, ARMS)
    assert read(WANTS + "Total,,\n", keep=["Total"]).player_names[-1] == "Total"
    assert orders(read("Wishes,spring\n" + WANTS)) == (PLAYERS, ARMS)


@pytest.mark.parametrize("name", ["Nan", "None", "NA", "Inf"])
def test_a_known_name_is_never_a_blank(read, write, name):
    labs = LABS.replace("Ivy", name)
    packed = f"lab,list\nOak,{name};Jo;Kit\nElm,Jo;Kit;{name}\n"
    for wants, own in (WANTS, labs), (RATES, labs), (WANTS, packed):
        assert orders(read(wants.replace("Ivy", name), own))[1]["Oak"] == [name, "Jo", "Kit"]
    study = Experiment([name, "Jo", "Kit"], list(ARMS), arm_ranks="labs.csv", sigma=1.0)
    assert study.problem.allowed.all()


def test_a_blank_that_is_nearly_a_name(read):
    with pytest.warns(UserWarning, match="row 2, column 4: took 'NA' for an empty place"):
        market = read(WANTS.replace("Kit", "Na"), "lab,1,2,3\nOak,Ivy,Jo,NA\nElm,Na,Jo,Ivy\n")
    assert orders(market)[0]["Na"] == ["Elm"]


@pytest.mark.parametrize("header", ["1st pick,2dn,3rd pick", "first,secnod,third"])
def test_a_misspelt_header_keeps_its_place(read, header):
    with pytest.warns(UserWarning, match="took the choices from [^;]*'; if"):
        assert orders(read(WANTS, LABS.replace("first,second,third", header)))[1] == ARMS


@pytest.mark.parametrize("header", ["not this", "hired", "last year", "thrid"])
def test_partners_after_the_last_choice_are_left_out_by_name(read, header):
    with pytest.warns(UserWarning, match=f"from 'first', 'second', and not '{header}'"):
        assert orders(read(WANTS, LABS.replace("third", header)))[1]["Oak"] == ["Ivy", "Jo"]


def test_a_choice_behind_many_blanks_counts(read):
    wants = "Ivy,Elm,,,,,,,,Oak\nJo,Oak,Elm\nKit,Elm,Oak\n"
    assert orders(read(wants)) == (PLAYERS, ARMS)


def test_numbers_that_cannot_be_seats_get_no_warning(read):
    labs = "lab,built,zip,1st,2nd,3rd\nOak,1987,40210,Ivy,Jo,Kit\nElm,2004,40211,Jo,Kit,Ivy\n"
    assert orders(read(WANTS, labs)) == (PLAYERS, ARMS)
    rates = "name,term,Oak,Elm\nIvy,2,2.25,9.5\nJo,3,8.5,1.5\nKit,2,3.5,7.5\n"
    assert read(rates, rates, columns=["Oak", "Elm"]).shape == (3, 2)


def test_a_misspelt_name_is_no_fault_of_the_layout(read):
    with pytest.raises(ValueError, match="'Kti' is missing") as caught:
        read(WANTS, LABS.replace("Jo,Kit\n", "Jo,Kti\n"))
    assert "template" not in str(caught.value)


@pytest.mark.parametrize(
    "labs, column",
    [
        ("lab,benches,1st,2nd,3rd\nOak,2,Ivy,Jo,Kit\nElm,1,Jo,Kit,Ivy\n", "benches"),
        ("Oak,2,Ivy,Jo\nElm,1,Jo,Kit,Ivy\n", 2),
    ],
)
def test_numbers_beside_the_arms_lists_may_be_seats(read, cli, labs, column):
    with pytest.warns(UserWarning, match=f"one seat; if .*{column}'? holds the seats"):
        assert orders(read(WANTS, labs))[1]["Elm"] == ARMS["Elm"]
    assert read(WANTS, labs, seats_column=column).capacities.tolist() == [2, 1]
    assert read(WANTS, labs, capacities=2).capacities.tolist() == [2, 2]
    model = given_table(np.zeros((3, 2)), [list(PLAYERS), list(ARMS)], "the study")
    with pytest.warns(UserWarning, match="give this table as the capacities too"):
        read_arm_ranks("labs.csv", model, ReadOptions(), has_seats=False)


def test_a_column_of_seats_by_position_stays_in_its_table(read, write):
    write(seats="lab,x\nOak,2\nElm,1\n")
    market = read(WANTS, capacities="seats.csv", seats_column=2)
    assert orders(market) == (PLAYERS, ARMS) and market.capacities.tolist() == [2, 1]
    with pytest.raises(ValueError, match="row 1, column 2: the cell is empty"):
        read(WANTS, "Oak,,Ivy,Jo\nElm,1,Jo,Kit\n", seats_column=2)


def test_seats_follow_the_id_that_the_preferences_use(read, write):
    pairs = "player,post,player_mean,arm_mean\nx,1,2.5,9.5\nx,2,7.5,8.5\ny,1,1.5,6.5\n"
    options = {"allow_missing": True, "columns": {"arm": "post"}, "capacities": "seats.csv"}
    write(seats="site,post,seats\n1,2,5\n2,1,3\n")
    assert read(pairs, None, **options).capacities.tolist() == [3, 5]
    write(seats="site,code,seats\n1,2,5\n2,1,3\n")
    with pytest.warns(UserWarning, match="'code' fits too"):
        read(pairs, None, **options)
    assert read(pairs, None, name_column="code", **options).capacities.tolist() == [3, 5]
    write(seats="post,seats\n1,3\n2,5\n9,4\n")
    assert "left out '9', which nobody chose" in read(pairs, None, **options).account
    write(seats="post,seats\n1,3\n22,5\n")
    with pytest.raises(ValueError, match="no arm '22'"):
        read(pairs, None, **options)


def test_a_study_keeps_the_first_of_a_list_without_a_header(write, cli):
    warnings.simplefilter("default")
    write(wants="name\nIvy\nJo\n", labs="Oak,2\nElm,3\n")
    said = cli(f"{CREATE} --side two --seats-column 2", with_warnings=True)
    assert "2 arms with 5 seats" in said and "took 'Oak' for a name" in said
    write(wants="Lu,Oak,,\nIvy,Elm,,Oak\nJo,Oak,,Elm\n")
    assert "players Lu, Ivy, Jo," in cli(f"{CREATE} --side two --labels rows --overwrite")


def test_a_study_keeps_a_header_with_a_year(write, cli):
    warnings.simplefilter("default")
    write(wants="Navn,2031\nIvy,1\nJo,2\n", labs="Sted,seats,2031\nOak,2,5\nElm,3,6\n")
    for flags in "", "--name-column Navn Sted":
        said = cli(f"{CREATE} --side two --overwrite {flags}", with_warnings=True)
        assert "2 players, and 2 arms with 5 seats" in said
        assert ("for a header" in said) == (not flags)


def test_a_study_takes_numbered_names_whole(write, cli):
    write(wants="Intern 1\nIntern 2\n", labs="Oak\nElm\n")
    assert "players Intern 1, Intern 2," in cli(f"{CREATE} --side two --labels rows")


def test_acceptable_pairs_take_the_options(write):
    write(pairs="name,Oak,Total\nIvy,1,\nJo,1,1\n")
    reading = {"allow_missing": True, "keep": ["Total"]}
    names = ["Ivy", "Jo"], ["Oak", "Total"]
    study = Experiment(*names, True, acceptable="pairs.csv", sigma=1.0, reading=reading)
    assert study.problem.allowed.tolist() == [[True, False], [True, True]]


def test_the_account_says_what_people_wrote(read, cli):
    market = read(WANTS, "lab,first,second\nOak,Ivy,Jo\nElm,Jo,Kit\n")
    said = "Ivy, the favourite is Elm (an unacceptable pair), and the least liked is Oak."
    assert said in market.account and said in market.head(2).account
    assert "Oak, the favourite is Ivy, and the least liked is Jo." in market.account
    assert said in cli("market --players wants.csv --arms labs.csv --sigma 2")
    assert "least liked is Oak (2.25, an unacceptable pair)" in read(RATES, cutoff=3).account


def test_words_on_a_scale_are_named(read):
    warnings.filterwarnings("ignore", ".*took the choices")
    words = "name,Oak,Elm\nIvy,Good,Poor\nJo,Fair,Fair\nKit,Poor,Good\n"
    for wants, labs in (words, LABS), (words, words), (LONG.replace(".5", " stars"), None):
        with pytest.raises(ValueError, match="words on a scale.*a number.*matching-gym template"):
            read(wants, labs)


def test_other_keys_of_a_json_file_are_named(tmp_path):
    (path := tmp_path / "a.json").write_text(
        '{"players": {"x": ["A"]}, "arms": {"A": ["x"]}, "limits": {"A": 2}}'
    )
    with pytest.warns(UserWarning, match="left out the keys 'limits'"):
        Market.from_files(path)


@pytest.mark.parametrize("text", [RATES, WANTS])
@pytest.mark.parametrize("place, row, column", [("D3", 3, 4), ("F9", 9, 6), ("XFD2", 2, 16384)])
def test_a_note_beside_a_table_is_left_out_by_name(write, text, place, row, column):
    write(labs=LABS)
    with pytest.warns(UserWarning, match=f"row {row}, column {column}: left out this cell"):
        market = Market.from_files(save("a.xlsx", text, **{place: "ask again"}), "labs.csv")
    assert orders(market) == (PLAYERS, ARMS)


def test_a_note_beside_a_header_or_beside_lists_without_one(write):
    write(labs=LABS)
    with pytest.warns(UserWarning, match="left out the column 'ask'"):
        markets = [Market.from_files(save("a.xlsx", RATES, XFD1="ask"), "labs.csv")]
    markets += [Market.from_files(save("a.xlsx", WANTS, XFD1="ask"), "labs.csv")]
    assert "left out 'ask'" in markets[1].account
    with pytest.warns(UserWarning, match="row 1, column 16384: left out this cell"):
        path = save("a.xlsx", WANTS.partition("\n")[2], XFD1="ask")
        markets += [Market.from_files(path, "labs.csv")]
    assert list(map(orders, markets)) == [(PLAYERS, ARMS)] * 3


def test_a_note_beside_names_and_a_number_that_may_have_shifted(write):
    with pytest.warns(UserWarning, match="row 3, column 3"):
        sheet = read_sheet(save("a.xlsx", "name\nIvy\nJo\nKit", C3="away"), ReadOptions())
    assert sheet.cells == [["name"], ["Ivy"], ["Jo"], ["Kit"]]
    with pytest.raises(ValueError, match="row 3, column 4: the row is too long"):
        read_sheet(save("a.xlsx", RATES, D3=4), ReadOptions())


def test_choices_beyond_a_short_header_are_no_notes(write):
    write(labs=LABS)
    path = save("a.xlsx", "name,age\nIvy,20,Elm > Oak\nJo,21,Oak > Elm\nKit,22,Elm > Oak")
    assert orders(Market.from_files(path, "labs.csv")) == (PLAYERS, ARMS)


def test_far_cells_take_little_memory(write):
    text = "name,Oak\n" + "".join(f"p{n},1\n" for n in range(1000))
    save("a.xlsx", text, XFD1="note", XFD2="to self")
    tracemalloc.start()
    assert read_sheet("a.xlsx", ReadOptions()).width == 3
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6


def test_a_stored_zero_is_believed_only_of_a_workbook_that_was_calculated(write):
    def first_mean(value, flag):
        save("a.xlsx", LONG, C2="=AVERAGE(8,9)")
        rewrite("a.xlsx", (rb"<v ?/>|<v></v>", b"<v>%s</v>" % value), (b'fullCalcOnLoad="1"', flag))
        return Market.from_files("a.xlsx", values="means").player_means[0, 0]

    assert first_mean(b"0", b"") == 0
    assert first_mean(b"0.5", b'fullCalcOnLoad="1"') == 0.5
    for flag in b'fullCalcOnLoad="1"', b'calcMode="manual" calcOnSave="0"':
        with pytest.raises(ValueError, match="row 2, column 3: the formula has no stored value"):
            first_mean(b"0", flag)


def test_a_strict_workbook_is_named(write):
    usual = b"schemas.openxmlformats.org/spreadsheetml/2006"
    rewrite(save("a.xlsx", LONG), (usual, b"purl.oclc.org/ooxml/spreadsheetml"))
    with pytest.raises(ValueError, match="Strict Open XML.*save it"):
        Market.from_files("a.xlsx")


def test_frames_refuse_labels_that_they_cannot_take():
    frame = pd.DataFrame([[2.5, 9.5]], ["Ivy"], ["Oak", "Elm"])
    with pytest.raises(ValueError, match="--labels gives 'none'"):
        Market.from_files(frame, frame, labels="none")
