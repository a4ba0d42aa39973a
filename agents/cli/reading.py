"""The options for reading tables, which every command shares, and the account of a reading."""

import re
import sys
from collections.abc import Sequence
from typing import Any

from matching_gym.files.options import LABELS, VALUES

from ..live.tables import USER_OPTIONS
from .options import Args, Parser
from .output import printable


def _unranked(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def add_reading_options(parser: Parser, one_table: bool = False) -> None:
    add = parser.add_argument_group("tables, where they are ambiguous").add_argument
    each, in_turn = (None, "") if one_table else ("+", "; or the players' and then the arms'")
    add("--values", nargs=each, choices=VALUES, help=f"what the table holds{in_turn}")
    add(
        "--sheet",
        nargs=each,
        metavar="NAME",
        help=f"the worksheet{in_turn and '; or those of the players, the arms and the seats'}",
    )
    add("--name-column", nargs=each, metavar="COLUMN", help=f"the column of names{in_turn}")
    add(
        "--columns",
        nargs="+",
        metavar="COLUMN",
        help="of a long table, as player=student arm_mean=fit; of any other, those to read",
    )
    add("--seats-column", metavar="COLUMN", help="the column that holds the arms' seats")
    add("--unranked", type=_unranked, metavar="NUMBER", help="what stands for no rank, or none")
    add("--allow-missing", action="store_true", default=None, help="gaps are unacceptable pairs")
    add("--keep", nargs="+", metavar="NAME", help="participants that look like totals or ids")
    add("--labels", choices=LABELS, help="which edges of a table hold names")
    add("--encoding", help="such as cp1250")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")


def given(args: Args, names: Sequence[str]) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(args, name, None)) is not None}


def refuse(args: Args, names: Sequence[str], needs: str) -> None:
    for name in given(args, names):
        raise ValueError(f"--{name.replace('_', '-')} applies only to {needs}")


def read_reading(args: Args) -> dict[str, Any]:
    reading = given(args, USER_OPTIONS)
    words = reading.get("columns")
    if words and all(re.match(r"(player|arm|reward)\w*=", word) for word in words):
        reading["columns"] = dict(word.split("=", 1) for word in words)
    return reading


def read_seats(args: Args) -> Any:
    """What --capacities holds: a file, one number, or one for each arm."""
    try:
        seats = [float(word) for word in args.capacities or ()]
    except ValueError:
        seats = args.capacities
    return seats[0] if len(seats) == 1 else seats or None


def print_account(account: str, args: Args) -> None:
    """With --json it goes beside the warnings, so that the output stays JSON."""
    file = sys.stderr if getattr(args, "json", False) else sys.stdout
    print(*map(printable, account.split("\n")), "", sep="\n", file=file, flush=True)
