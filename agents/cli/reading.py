"""The options for reading tables, which every command shares, and the account of a reading."""

import re
import sys
from collections.abc import Sequence
from typing import Any

from matching_gym.files.options import LABELS, VALUES, Columns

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
    parser.set_defaults(tables=1 if one_table else 2)
    each: dict[str, Any] = {} if one_table else {"nargs": "+", "action": "extend"}
    again: dict[str, Any] = {} if one_table else {"action": "append"}
    in_turn = "; or the players' and then the arms'" * (not one_table)
    twice = "; or twice, for the players' table and then the arms'" * (not one_table)
    sheets = "; or those of the players, the arms and the seats" * (not one_table)
    add("--values", **each, choices=VALUES, help=f"what the table holds{in_turn}")
    add("--sheet", **each, metavar="NAME", help=f"the worksheet{sheets}")
    add("--name-column", **each, metavar="COLUMN", help=f"the column of names{in_turn}")
    add(
        "--columns",
        nargs="*",
        action="append",
        metavar="COLUMN",
        help=f"of a long table, as player=student arm_mean=fit; of any other, those to read{twice}",
    )
    add("--seats-column", metavar="COLUMN", help="the column that holds the arms' seats")
    add(
        "--unranked",
        **again,
        type=_unranked,
        metavar="NUMBER",
        help=f"what stands for no rank, or none{twice}",
    )
    add("--allow-missing", action="store_true", default=None, help="gaps are unacceptable pairs")
    add(
        "--keep",
        nargs="+",
        action="extend",
        metavar="NAME",
        help="participants that look like totals or ids",
    )
    add("--labels", **again, choices=LABELS, help=f"which edges of a table hold names{twice}")
    add("--encoding", help="such as cp1250")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")


def given(args: Args, names: Sequence[str]) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(args, name, None)) is not None}


def refuse(args: Args, names: Sequence[str], needs: str) -> None:
    for name in given(args, names):
        raise ValueError(f"--{name.replace('_', '-')} applies only to {needs}")


def _columns(words: list[str]) -> Columns:
    if words and all(re.match(r"(player|arm|reward)\w*=", word) for word in words):
        return dict(word.split("=", 1) for word in words)
    return words


def read_reading(args: Args) -> dict[str, Any]:
    reading = given(args, USER_OPTIONS)
    if each := list(map(_columns, reading.get("columns", ()))):
        if not any(each) or len(each) > args.tables:
            raise ValueError("--columns needs the columns, and is given at most once for a table")
        reading["columns"] = each if each[1:] else each[0]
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
