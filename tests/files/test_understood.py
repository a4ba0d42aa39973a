"""The reader gives the right market or says what it doubts, and it tells what it understood."""

import itertools
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest

from matching_agents import Experiment
from matching_gym import Market

pytestmark = [pytest.mark.core, pytest.mark.filterwarnings("error::UserWarning")]

LABS = "lab,first,second,third\nOak,Ivy,Jo,Kit\nElm,Jo,Kit,Ivy\nAsh,Kit,Ivy,Jo\n"
WANTS = {"Ivy": ["Elm", "Oak", "Ash"], "Jo": ["Oak", "Ash", "Elm"], "Kit": ["Ash", "Elm", "Oak"]}
SHORT = {"Ivy": ["Elm", "Oak", "Ash"], "Jo": ["Oak", "Ash"], "Kit": ["Ash"]}
TREES = "Oak", "Elm", "Ash"


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(**texts):
        for name, text in texts.items():
            (tmp_path / f"{name}.csv").write_text(text)

    write(labs=LABS)
    return write


@pytest.fixture
def read(files):
    def read_players(text, labs=LABS, **options):
        files(wants=text, labs=labs)
        return Market.from_files("wants.csv", "labs.csv", **options)

    return read_players


def orders(market):
    rows = zip(market.player_names, market.player_means, market.acceptable, strict=True)
    return {
        name: [market.arm_names[k] for k in np.argsort(-means) if allowed[k]]
        for name, means, allowed in rows
    }


def rows(header, row, wants=WANTS):
    return "\n".join([header, *(row(name, own) for name, own in wants.items())]).strip() + "\n"


def wide(title, numbers, wants=WANTS, gap=""):
    def row(name, own):
        return ",".join([name, *(str(numbers[own.index(x)]) if x in own else gap for x in TREES)])

    return rows(",".join(["Name", *map(title.format, TREES)]), row, wants)


def long(title, numbers):
    def row(name, own):
        return "\n".join(f"{name},{x},{n}" for x, n in zip(own, numbers, strict=True))

    return rows(f"student,centre,{title}", row)


HEADINGS = "", "Rank", "Rating", "Score each choice", "Preference", "Priority", "Q4", "1 is best"
LOW_IS_GOOD, HIGH_IS_GOOD = [(1, 2, 3), (1, 3, 7), (2, 3, 5)], [(3, 2, 1), (5, 4, 2), (9, 4, 1)]


@pytest.mark.parametrize("heading", HEADINGS)
@pytest.mark.parametrize("shape", ["wide", "long"])
def test_direction_is_right_or_in_doubt_and_the_named_option_settles_it(read, shape, heading):
    for numbers in LOW_IS_GOOD + HIGH_IS_GOOD:
        kind = "ranks" if numbers in LOW_IS_GOOD else "means"
        title = f"{heading} [{{}}]" if heading else "{}"
        text = wide(title, numbers) if shape == "wide" else long(heading or "x", numbers)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            is_right = orders(read(text)) == WANTS
            assert orders(read(text, values=kind)) == WANTS
        doubts = [str(w.message) for w in caught if "--values" in str(w.message)]
        # A plain header that the numbers bear out is the user's word, even if the user errs.
        is_stated = (heading, numbers) in [
            ("Rank", (3, 2, 1)),
            *itertools.product(["Rating"], LOW_IS_GOOD[1:]),
        ]
        assert len(doubts) == 1 or (not doubts and (is_right or is_stated)), numbers


@pytest.mark.parametrize(
    "text",
    [wide("{}", (9.5, 4, 0.5)), wide("{}", (90, 45, 20)), wide("Rating [{}]", (5, 4, 2))]
    + [wide("Rank [{}]", (1, 2, 3)), long("rank", (1, 2, 3)), long("mean", (3, 2, 1))],
)
def test_a_table_with_one_reading_needs_no_warning(read, text):
    assert orders(read(text)) == WANTS


def test_tied_ranks_are_doubted_too(read):
    for numbers in (1, 2, 2), (1, 1, 3), (1.5, 1.5, 3):
        with pytest.warns(UserWarning, match="--values"):
            read(wide("{}", numbers))


def test_a_zero_among_ranks(read):
    with pytest.warns(UserWarning, match="taken as unranked.*--unranked"):
        assert orders(read(wide("{}", (1, 2, 3), SHORT, "0"), values="ranks")) == SHORT
    with pytest.warns(UserWarning, match="taken as the best rank.*--unranked"):
        assert orders(read(wide("{}", (0, 1, 2)), values="ranks")) == WANTS
    assert orders(read(wide("{}", (0, 1, 2)), values="ranks", unranked="none")) == WANTS
    assert orders(read(wide("{}", (1, 2, 3), SHORT, "99"), values="ranks", unranked=99)) == SHORT
    with pytest.raises(ValueError, match="unranked must be a number or 'none'"):
        read(wide("{}", (1, 2, 3)), unranked="blank")


def padded(gap):
    return lambda name, own: ",".join([name, *own, *[gap] * (3 - len(own))])


ORDINARY = {
    "google": (
        "Timestamp,Email Address,Name,Which is your 1st choice?,2nd choice,3rd choice (if any)",
        lambda name, own: f"3/4/2026 9:00,{name}@example.org," + padded("")(name, own),
    ),
    "google grid of choices": (
        "Timestamp,Name,Labs [First choice],Labs [Second choice],Labs [Third choice]",
        lambda name, own: "3/4/2026 9:00," + padded("")(name, own),
    ),
    "microsoft": (
        "ID,Start time,Completion time,Email,Name,Who are you?,Age,Put the labs in order",
        lambda name, own: (
            f"{len(own)},3/4/26 9:00,3/4/26 9:05,anonymous,,{name},2{len(own)},"
            + "".join(f"{x};" for x in own)
        ),
    ),
    "names last": (
        "First choice,Second choice,Third choice,Name",
        lambda name, own: ",".join([*own, *[""] * (3 - len(own)), name]),
    ),
    "brackets": ("id,rol", lambda name, own: f'{name},"{own}"'),
    "bare brackets": ("id,rol", lambda name, own: f"{name},[{','.join(own)}]"),
    "spaces": ("", lambda name, own: " ".join([name, *own])),
    "spaces in a cell": ("name,wishes", lambda name, own: f"{name},{' '.join(own)}"),
    "spaces after a colon": ("", lambda name, own: " ".join([f"{name}:", *own])),
    "NA": ("name,c1,c2,c3", padded("NA")),
    "0": ("name,c1,c2,c3", padded("0")),
    "0 with no header": ("", padded("0")),
    "case": ("", lambda name, own: ",".join([name, own[0].upper(), *own[1:]])),
}


@pytest.mark.parametrize("form", ORDINARY)
def test_ordinary_lists_need_no_option(read, form):
    assert str(orders(read(rows(*ORDINARY[form], SHORT)))).lower() == str(SHORT).lower()


def test_a_grid_of_places_may_leave_some_blank(read):
    assert orders(read(wide("Labs [{}]", ("First choice", "2nd choice", "3rd"), SHORT))) == SHORT


def test_padding_among_numbered_partners(read):
    labs = "lab,first,second\n1,7,8\n2,8,7\n"
    for gap in "NA", "0":
        market = read(f"student,first,second\n7,2,1\n8,1,{gap}\n", labs)
        assert orders(market) == {"7": ["2", "1"], "8": ["1"]}
    market = read("student,first,second\n7,1,0\n8,0,1\n", labs.replace("\n2,", "\n0,"))
    assert orders(market) == {"7": ["1", "0"], "8": ["0", "1"]}
    assert orders(read("student,list\n7,2;1\n8,1\n", labs)) == {"7": ["2", "1"], "8": ["1"]}
    with pytest.warns(UserWarning, match="partners or ranks"):
        read("student,Rank [1],Rank [2]\n7,2,1\n8,1,2\n", labs)


def test_doubtful_lists_are_named(read):
    with pytest.warns(UserWarning, match="row 2, column 3: 'Elm' is repeated"):
        market = read("name,first,second,third\nIvy,Elm,ELM,Oak\nJo,Oak,,\nKit,Ash,,\n")
    assert orders(market)["Ivy"] == ["Elm", "Oak"]
    text = rows("name,Now at,Top pick,Backup pick,Last", lambda n, own: ",".join([n, "Ash", *own]))
    with pytest.warns(UserWarning, match="and not 'Now at'.*--columns"):
        assert orders(read(text)) == WANTS


def test_long_tables(files):
    files(
        pairs="team,intern,team_score,intern_score,week\nAl,x,9,2.5,1\nal,y,3,8,1\nB,x,2,9,1\nB,,4,,1\n"
    )
    with pytest.warns(UserWarning, match="1 unnamed row: 5|took al for other spellings"):
        market = Market.from_files("pairs.csv", allow_missing=True)
    assert orders(market) == {"x": ["B", "Al"], "y": ["Al"]}
    assert "left out 'week'" in market.account
    files(pairs="team,intern,team_score,intern_score\nA,x,9,2.5\nB,x,2,9\n")
    assert Market.from_files("pairs.csv").player_names == ("x",)


SEATS = [
    "code,seats,mentor\nOak,2,Dr Pine\nElm,1,Dr Pine\nAsh,3,Dr Fir\n",
    "Topic,Supervisor,Capacity,Floor\nOak,Dr Pine,2,5\nElm,Dr Yew,1,6\nAsh,Dr Fir,3,7\n",
    "Project title,Min interns,Max interns\nOak,1,2\nElm,1,1\nAsh,1,3\n",
]
CREATE = "experiment create s.json --players wants.csv --arms seats.csv --bounds 1 10 --overwrite"


@pytest.mark.parametrize("seats", SEATS)
def test_seats_among_other_columns(read, files, cli, seats):
    files(seats=seats)
    market = read(wide("{}", (9.5, 4, 0.5)), capacities="seats.csv")
    assert market.capacities.tolist() == [2, 1, 3]
    assert "Ash has 3, the most, and Elm has 1, the fewest" in cli(f"{CREATE} --arm-ranks labs.csv")
    assert Experiment.load("s.json").problem.seating.capacities.tolist() == [2, 1, 3]


def test_a_default_of_one_seat_is_never_silent(files, cli):
    warnings.simplefilter("default")
    files(wants="name\nIvy\nJo\nKit\n", seats="team,Headcount\nOak,2\nElm,2\n")
    assert "'Headcount' holds the seats" in cli(f"{CREATE} --side two", with_warnings=True)
    assert "with 4 seats" in cli(f"{CREATE} --side two --seats-column Headcount")
    files(seats="team\nOak\nElm\n")
    assert "3 players share 2 seats" in cli(f"{CREATE} --side two", with_warnings=True)
    assert "at least 1 will have no place" in Market(np.eye(3, 2), np.eye(3, 2)).account


def save_book(path, **texts):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, text in texts.items():
        sheet = book.create_sheet(title)
        for line in text.splitlines():
            sheet.append(line.split(","))
    book.save(path)


def test_one_workbook_for_everything(files, cli):
    wants, labs = wide("{}", (9.5, 4, 0.5)), LABS.replace("lab", "project")
    save_book("a.xlsx", Seats=SEATS[0], Students=wants, Projects=labs)
    save_book("b.xlsx", c=SEATS[0], a=wants, b=labs)
    for flags in "a.xlsx", "a.xlsx --capacities a.xlsx", "b.xlsx --capacities b.xlsx --sheet a b c":
        assert cli(f"market --table {flags} --json")["capacities"] == [2, 1, 3]
    create = (
        "experiment create s.json --players {0} --arms {0} --arm-ranks {0} --sigma 1 --overwrite"
    )
    assert "with 6 seats" in cli(create.format("a.xlsx"))
    assert "with 6 seats" in cli(create.format("b.xlsx") + " --sheet a c b")


def test_every_command_says_it_back(read, files, cli):
    market = read(wide("{}", (9.5, 4, 0.5)))
    said = [
        "For the player Ivy, the favourite is Elm (9.5), and the least liked is Ash (0.5).",
        "For the arm Oak, the favourite is Ivy, and the least liked is Kit.",
        "There are 3 seats for 3 players: each arm has one seat, which is the default.",
    ]
    assert market.account.splitlines()[2:] == said
    for command in "market", "certify", "compare --side one --episodes 2 --agents att":
        assert market.account in cli(f"{command} --players wants.csv --arms labs.csv")
    files(seats="project\nOak\nElm\nAsh\n", past="Mark,Who,Lab,Day\n9,IVY,elm,1\n2,Ivy,Ash,1\n")
    assert said[1] in cli(f"{CREATE} --arm-ranks labs.csv")
    assert said[1] in cli("experiment change s.json --arm-ranks labs.csv")
    text = cli("experiment tell s.json past.csv --past --columns Who Lab Mark")
    assert "Elm (9), and the least liked is Ash (2)" in text and "left out 'Day'" in text
    assert "--labels applies only" in cli(
        "experiment tell s.json past.csv --labels both", fails=True
    )


def test_a_study_reads_the_arms_ratings_as_a_market_does(files):
    def favourite(table, **reading):
        study = Experiment(list(WANTS), TREES, arm_ranks=table, sigma=1.0, reading=reading)
        return list(WANTS)[study.observation["arm_ranks"].reshape(3, 3)[:, 0].argmin()]

    numbers = [[9.5, 1, 2], [3, 2, 1], [2, 3, 3]]
    plain = pd.DataFrame(numbers, list(WANTS), TREES)
    assert favourite(plain.rename(columns="Rating [{}]".format)) == "Ivy"
    assert favourite(plain, values="means") == "Ivy"
    with pytest.warns(UserWarning, match="taken as ranks.*--values"):
        assert favourite(plain) == "Kit"
    with pytest.raises(ValueError, match="unknown option of reading 'value'"):
        favourite(plain, value="means")


def test_preflib_is_named(tmp_path):
    for name, text in ("a.txt", "# FILE NAME: a.soi\n1: 2,1\n"), ("b.toc", "2\n1,X\n2,Y\n"):
        (tmp_path / name).write_text(text)
        with pytest.raises(ValueError, match="PrefLib file, which is not read"):
            Market.from_files(tmp_path / name)


def test_words_around_a_table_raise_doubt_and_never_reverse_it(read):
    for text in (
        "Lower is better\n" + wide("{}", (90, 45, 20)),
        wide("Score from 0 to 1 (best) [{}]", (0.9, 0.5, 0.1)),
        wide("Rating [{}]", ("5 - great", 3, "1 (poor)")),
        wide("Rank [{}]", ("1 (most liked)", 2, "3 (least liked)")),
    ):
        with pytest.warns(UserWarning, match="--values"):
            assert orders(read(text)) == WANTS


def test_a_large_number_for_unranked(read):
    text = "name,Oak,Elm,Ash\nIvy,1,2,99\nJo,2,1,3\nKit,99,99,99\n"
    with pytest.warns(UserWarning, match="--values"):
        read(text)
    assert orders(read(text, unranked=99))["Ivy"] == ["Oak", "Elm"]


def test_seats_within_a_table_of_preferences(read, files):
    wants = wide("{}", (9.5, 4, 0.5))
    lists = "lab,Seats,first,second\nOak,2,Ivy,Jo\nElm,1,Jo,Kit\nAsh,3,Kit,Ivy\n"
    means = "lab,Seats,Ivy,Jo,Kit\nOak,2,7.5,8,9\nElm,1,9,8,7\nAsh,3,8,9,7\n"
    for labs in lists, means:
        with pytest.warns(UserWarning) as caught:
            assert read(wants, labs).capacities.tolist() == [1, 1, 1]
            assert read(wants, labs, seats_column="Seats").capacities.tolist() == [2, 1, 3]
        assert sum("--seats-column" in str(w.message) for w in caught) == 1
    with pytest.raises(ValueError, match="--seats-column gives 'Room'"):
        read(wants, seats_column="Room")
    files(pairs="player,arm,mu,eta,n\nx,A,1,2,3\ny,A,2,1,3\n")
    assert Market.from_files("pairs.csv", seats_column="n").capacities.tolist() == [3]


def test_doubtful_seats_are_named(read, files):
    files(seats="lab,head,fee\nOak,Pine,10\nElm,Yew,20\nAsh,Fir,30\n")
    with pytest.warns(UserWarning, match="'fee' as its seats.*--seats-column"):
        read(wide("{}", (9.5, 4, 0.5)), capacities="seats.csv")
    seats = pd.DataFrame({"room": [2, 0, 1], "capacity": [1, 2, 3]})
    assert Market(np.eye(3), np.eye(3), capacities=seats).capacities.tolist() == [2, 3, 1]
    save_book("a.xlsx", Students=wide("{}", (9.5, 4, 0.5)), Projects=LABS, Limits=SEATS[0])
    with pytest.warns(UserWarning, match="'Limits', which names participants"):
        assert "left out the sheets 'Limits'" in Market.from_files("a.xlsx").account
    market = Market.from_files("a.xlsx", sheet=["Students", "Projects", "Limits"])
    assert market.capacities.tolist() == [2, 1, 3]


def test_a_log_keeps_to_our_own_headers(files):
    files(log="player,arm,reward\n3,1,5\n", other="school,student,score\n1,3,5\n")
    study = Experiment(2, 4, arm_ranks=np.eye(2, 4), sigma=1.0)
    with pytest.raises(ValueError, match="unknown player '3'"):
        study.tell_log("log.csv")
    assert study.tell_log("other.csv") == study.observation["counts"][1 * 4 + 3] == 1


def test_a_study_says_who_has_no_place_and_what_is_untried(files, cli):
    files(
        wants="id,name\n1,Ivy\n2,Jo\n3,Kit\n",
        seats="lab,seats\nOak,2\nElm,1\nAsh,1\n",
        labs="lab,first,second\nOak,Ivy,Jo\nElm,Jo,Ivy\nAsh,Jo,\n",
        past="player,arm,player_reward\nIvy,Oak,7\n",
    )
    create = f"{CREATE} --arm-ranks labs.csv --name-column"
    assert "from 'id' in wants.csv" in cli(f"{create} id lab", fails=True)
    said = cli(f"{create} name lab")
    assert "Kit will have no place" in said and "With ε = 0" in said
    assert "chance" not in cli("experiment status s.json")
    said = cli("experiment tell s.json past.csv --past")
    assert "Oak (7). Of the 3, 1 is unacceptable and 1 is not tried yet." in said
    assert "Recorded 1 trial." in said


def test_a_change_says_who_has_no_place_and_which_ranks_it_ignores(files, cli):
    files(
        wants="name\nIvy\nJo\nKit\n",
        seats="lab,seats\nOak,2\nElm,1\nAsh,1\n",
        short="lab,first,second\nOak,Ivy,Jo\nElm,Jo,\nAsh,Jo,\n",
        everyone="player,Oak,Elm,Ash\nIvy,1,1,1\nJo,1,1,1\nKit,1,1,1\n",
    )
    cli(f"{CREATE} --arm-ranks short.csv")
    study = Experiment.load("s.json")
    study.change(arm_ranks="short.csv")
    with pytest.warns(UserWarning, match="stay unacceptable: Ivy with Elm, .* and 2 more"):
        study.change(arm_ranks="labs.csv")
    study.change(arm_ranks="labs.csv", acceptable="everyone.csv")
    assert study.problem.allowed.all()
    assert "Ivy, Kit will have no place" in cli("experiment change s.json --remove-arms Oak")


def test_a_forced_matching_waits_for_no_pair(files, cli):
    files(wants="name\nIvy\nJo\n", seats="lab,seats\nOak,1\nElm,1\n")
    files(labs="lab,first\nOak,Ivy\nElm,Jo\n")
    cli(f"{CREATE} --arm-ranks labs.csv")
    said = cli("experiment status s.json")
    assert "Nothing has been tried" in said and "waits for" not in said
