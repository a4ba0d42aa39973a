"""The options that choose a market, or say how to read its tables."""

import argparse
import re
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from matching_gym import Market, MarketGenerator, checks, named_market
from matching_gym.core.families import FAMILIES
from matching_gym.files.constraints import read_capacities
from matching_gym.files.options import LABELS, VALUES, Columns, ReadOptions
from matching_gym.markets.generators import GAPLESS_KINDS, TASTE_OPTIONS
from matching_gym.markets.market import hint_tables
from matching_gym.markets.named import MARKET_NAMES
from matching_gym.markets.sources import GENERATOR_NAMES

from ..study.participants import USER_OPTIONS
from .options import Args, Parser, split_commas
from .output import printable

_NOISE = ("family", "sigma", "bounds")
_GENERATOR_ONLY = ("size", "gap", "means", "draw")
_DRAWN_HINTS, _READ_HINTS = ("hints", "hinted"), ("player_hints", "arm_hints", "hint_values")
_FOR_SEATS = ("encoding", "decimal", "sheet", "seats_column", "name_column")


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


def _given(args: Args, names: Sequence[str]) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(args, name, None)) is not None}


def refuse(args: Args, names: Sequence[str], needs: str) -> None:
    for name in _given(args, names):
        raise ValueError(f"--{name.replace('_', '-')} applies only to {needs}")


def _columns(words: list[str]) -> Columns:
    if words and all(re.match(r"(player|arm|reward)\w*=", word) for word in words):
        return dict(word.split("=", 1) for word in words)
    return words


def read_reading(args: Args) -> dict[str, Any]:
    reading = _given(args, USER_OPTIONS)
    if each := list(map(_columns, reading.get("columns", ()))):
        if not any(each) or len(each) > args.tables:
            raise ValueError("--columns needs the columns, and is given at most once for a table")
        reading["columns"] = each if each[1:] else each[0]
    return reading


def read_seats(args: Args) -> str | float | list[float] | None:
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


def read_size(text: str) -> tuple[int, int]:
    if not (match := re.fullmatch(r"(\d+)[x×](\d+)", text)):
        raise argparse.ArgumentTypeError(f"expected PLAYERSxARMS, such as 5x8, not {text!r}")
    return int(match[1]), int(match[2])


def add_hint_options(add: Callable[..., object]) -> None:
    for side in "player", "arm":
        add(f"--{side}-hints", metavar="FILE", help=f"what was known of the {side}s' means")
    add("--hint-values", nargs="+", choices=VALUES, help="what those tables hold, as for --values")


def add_drawn_hint_options(add: Callable[..., object]) -> None:
    add(
        "--hints",
        type=float,
        nargs="+",
        metavar="CORRELATION",
        help="draw hints that have this correlation with the means, or one from this range",
    )
    add("--hinted", type=float, metavar="SHARE", help="of the pairs that get one (default: 1)")


def add_market_options(parser: Parser, default: str) -> None:
    add = parser.add_argument_group("market").add_argument
    names = ", ".join([*MARKET_NAMES, *GENERATOR_NAMES])
    add(
        "--market", nargs="+", metavar="NAME", help=f"{names}, or a .json file (default: {default})"
    )
    add("--players", metavar="FILE", help="the players' means, ranks or ranked lists")
    add("--arms", metavar="FILE", help="the arms' means, ranks or ranked lists")
    add("--table", metavar="FILE", help="both sides: a long table, a workbook, or JSON lists")
    add("--family", choices=FAMILIES, help="of the rewards (default: gaussian)")
    add("--sigma", type=float, help="of Gaussian or simulated bounded rewards (default: 1)")
    add("--bounds", type=float, nargs=2, metavar=("LOW", "HIGH"), help="of the bounded family")
    add("--capacities", nargs="+", metavar="SEATS", help="a file of arms and seats, or the numbers")
    add(
        "--cutoff", type=float, help="pairs with a mean at or below this in a file are unacceptable"
    )
    add("--scale", type=float, help="multiply every mean by this")
    add("--head", type=read_size, metavar="MxK", help="keep the first M players and K arms")
    add("--parts", type=read_size, metavar="MxK", help="play a new random part of it each episode")
    add_hint_options(add)
    add = parser.add_argument_group("generators").add_argument
    add("--size", type=read_size, metavar="MxK", help="default: 5x5")
    add("--gap", type=float, help="the smallest gap between two means in an order")
    add("--means", type=float, nargs="+", metavar="MEAN", help="the means by rank, best first")
    add("--level", type=float, help="of markets with no least gap: the average mean")
    add("--spread", type=float, help="of those: the means' standard deviation")
    add(
        "--correlation",
        type=float,
        nargs="+",
        metavar="SHARE",
        help="of correlated markets: how alike tastes are, or the players' and then the arms'",
    )
    add_drawn_hint_options(add)
    add("--draw", type=int, metavar="SEED", help="use this one market, not a new one each episode")
    add_reading_options(parser)


def _by_name(name: str, args: Args, reading: ReadOptions) -> Market | MarketGenerator:
    if name in GENERATOR_NAMES:
        players, arms = args.size or (5, 5)
        generator = MarketGenerator(
            GENERATOR_NAMES[name],
            players,
            arms,
            args.gap,
            args.means,
            capacities=args.capacities
            and read_capacities(read_seats(args), range(arms), reading).tolist(),
            **_given(args, _NOISE + TASTE_OPTIONS + _DRAWN_HINTS),
        )
        return generator if args.draw is None else generator.draw(args.draw)
    refuse(args, _GENERATOR_ONLY, "generators, such as --market random")
    if name in MARKET_NAMES:
        return named_market(name)
    if not name.lower().endswith(".json"):
        checks.choice("market", name, [*MARKET_NAMES, *GENERATOR_NAMES, "a .json file"])
    return Market.load(name)


def _adjusted(
    market: Market | MarketGenerator, args: Args, reading: ReadOptions | None = None
) -> Market | MarketGenerator:
    """`reading` is for the seats, unless they were read with the market."""
    if isinstance(market, MarketGenerator):
        refuse(args, ("scale", "head"), "one market; add --draw, or use --gap and --size")
        refuse(args, ("parts", *_READ_HINTS), "one market; add --draw, or use --size and --hints")
        return market
    origin = market.origin
    if args.capacities and reading:
        seats = read_capacities(read_seats(args), market.arm_names, reading)
        market = Market.from_dict(market.to_dict() | {"capacities": seats})
        origin = tuple(reading.notes)
    if reading and _given(args, _READ_HINTS):
        own = ReadOptions(reading.encoding, reading.decimal, values=args.hint_values)
        names = market.player_names, market.arm_names
        hints = hint_tables((args.player_hints, args.arm_hints), market.shape, names, own)
        market, origin = Market.from_dict(market.to_dict() | hints), (*origin, *own.notes)
    market = market.head(*args.head) if args.head else market
    market = market if args.scale is None else market.scaled(args.scale)
    if noise := _given(args, _NOISE):
        market = market._hand_on_account(Market.from_dict(market.to_dict() | noise))
    market.origin = origin
    if origin:
        print_account(market.account, args)
    drawn = {} if args.draw is not None else _given(args, _DRAWN_HINTS)
    if args.parts:
        return market.parts(*args.parts, **drawn)
    refuse(args, list(drawn), "generators and --parts; give a market's own with --player-hints")
    return market


def read_markets(args: Args, default: Sequence[str]) -> dict[str, Market | MarketGenerator]:
    if not set(split_commas(args.market or [""])) <= set(GAPLESS_KINDS):
        refuse(args, TASTE_OPTIONS, "--market correlated, camps or factors")
    if bool(args.players) != bool(args.arms):
        raise ValueError("--players and --arms go together; for one long table use --table")
    if len(_given(args, ("market", "players", "table"))) > 1:
        raise ValueError("give only one of --market, --players with --arms, and --table")
    if path := args.players or args.table:
        refuse(args, ("size", "gap", "draw"), "generators, such as --market random")
        # Scaling may be what brings the means into the family's range, so that is checked after.
        own = _given(args, _READ_HINTS) | _given(
            args, ("cutoff", "means", *(("family", "bounds") * (args.scale is None)))
        )
        read = Market.from_files(
            path, args.arms, capacities=read_seats(args), **own, **read_reading(args)
        )
        return {Path(path).name: _adjusted(read, args)}
    usable: Sequence[str] = ("encoding", "decimal") if _given(args, _READ_HINTS) else ()
    usable = _FOR_SEATS if isinstance(read_seats(args), str) else usable
    unusable = [name for name in ("cutoff", *USER_OPTIONS) if name not in usable]
    refuse(args, unusable, "--players, --arms and --table")
    reading = ReadOptions(**read_reading(args))
    names = split_commas(args.market or default)
    markets = {name: _adjusted(_by_name(name, args, reading), args, reading) for name in names}
    reading.check_obeyed()
    return markets


def read_market(args: Args, default: str) -> tuple[str, Market | MarketGenerator]:
    markets = read_markets(args, [default])
    if len(markets) > 1:
        raise ValueError("this command takes one market")
    return markets.popitem()


def read_fixed_market(args: Args, default: str) -> tuple[str, Market]:
    name, market = read_market(args, default)
    if not isinstance(market, Market):
        refuse(args, ["parts"], "commands that take a generator")
        raise ValueError(f"{name} is a generator and this needs one market; add --draw SEED")
    return name, market
