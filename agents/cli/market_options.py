"""The options that choose a market."""

import argparse
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, cast

from matching_gym import Market, MarketGenerator, checks, named_market
from matching_gym.core.families import FAMILIES
from matching_gym.files.constraints import read_capacities
from matching_gym.files.options import LABELS, VALUES, ReadOptions
from matching_gym.markets.generators import TASTE_OPTIONS
from matching_gym.markets.named import MARKET_NAMES
from matching_gym.markets.sources import GENERATOR_NAMES

from .options import Args, Parser, split_commas

_NOISE = ("family", "sigma", "bounds")
_GENERATOR_ONLY = ("size", "gap", "means", "draw")
_FILE_ONLY = (
    "labels",
    "encoding",
    "decimal",
    "sheet",
    "columns",
    "name_column",
    "values",
    "keep",
    "allow_missing",
    "cutoff",
)


def read_size(text: str) -> tuple[int, int]:
    if not (match := re.fullmatch(r"(\d+)[x×](\d+)", text)):
        raise argparse.ArgumentTypeError(f"expected PLAYERSxARMS, such as 5x8, not {text!r}")
    return int(match[1]), int(match[2])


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
        "--allow-missing",
        action="store_true",
        default=None,
        help="gaps in a file are unacceptable pairs",
    )
    add(
        "--cutoff", type=float, help="pairs with a mean at or below this in a file are unacceptable"
    )
    add("--scale", type=float, help="multiply every mean by this")
    add("--head", type=read_size, metavar="MxK", help="keep the first M players and K arms")
    add = parser.add_argument_group("generators").add_argument
    add("--size", type=read_size, metavar="MxK", help="default: 5x5")
    add("--gap", type=float, help="the smallest gap between two means in an order")
    add("--means", type=float, nargs="+", metavar="MEAN", help="the means by rank, best first")
    add("--level", type=float, help="of correlated markets: the average mean")
    add("--spread", type=float, help="of correlated markets: the means' standard deviation")
    add(
        "--correlation",
        type=float,
        nargs="+",
        metavar="SHARE",
        help="of correlated markets: how alike tastes are, or the players' and then the arms'",
    )
    add("--draw", type=int, metavar="SEED", help="use this one market, not a new one each episode")
    add = parser.add_argument_group("files, where they are ambiguous").add_argument
    add("--labels", choices=LABELS, help="which edges of a table hold names")
    add("--encoding", help="such as cp1250")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")
    add("--sheet", nargs="+", help="the worksheet, or the players' and then the arms'")
    add(
        "--columns",
        nargs="+",
        metavar="COLUMN",
        help="of a long table, as player=student arm_mean=fit; of a wide one, those to read",
    )
    add("--name-column", metavar="COLUMN", help="the column of a wide table that holds the names")
    add("--values", nargs="+", choices=VALUES, help="what the tables hold, or each in turn")
    add("--keep", nargs="+", metavar="NAME", help="participants that look like totals or ids")


def read_columns(words: Sequence[str]) -> dict[str, str] | list[str]:
    if all(re.match(r"(player|arm|reward)\w*=", word) for word in words):
        return dict(word.split("=", 1) for word in words)
    return list(words)


def _given(args: Args, names: Sequence[str]) -> dict[str, Any]:
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}


def _refuse(args: Args, names: Sequence[str], needs: str) -> None:
    for name in _given(args, names):
        raise ValueError(f"--{name.replace('_', '-')} applies only to {needs}")


def read_seats(args: Args, arms: Sequence[object]) -> Any:
    if not args.capacities:
        return None
    try:
        given = [float(word) for word in args.capacities]
    except ValueError:
        given = args.capacities
    options = ReadOptions(args.encoding, args.decimal)
    return read_capacities(given[0] if len(given) == 1 else given, arms, options).tolist()


def _by_name(name: str, args: Args) -> Market | MarketGenerator:
    noise = _given(args, _NOISE)
    if name in GENERATOR_NAMES:
        players, arms = args.size or (5, 5)
        generator = MarketGenerator(
            GENERATOR_NAMES[name],
            players,
            arms,
            args.gap,
            args.means,
            capacities=read_seats(args, range(arms)),
            **noise,
            **_given(args, TASTE_OPTIONS),
        )
        return generator if args.draw is None else generator.draw(args.draw)
    _refuse(args, _GENERATOR_ONLY, "generators, such as --market random")
    if name in MARKET_NAMES:
        return named_market(name)
    if not name.lower().endswith(".json"):
        checks.choice("market", name, [*MARKET_NAMES, *GENERATOR_NAMES, "a .json file"])
    return Market.load(name)


def _adjusted(market: Market | MarketGenerator, args: Args) -> Market | MarketGenerator:
    if isinstance(market, MarketGenerator):
        _refuse(args, ("scale", "head"), "one market; add --draw, or use --gap and --size")
        return market
    if args.capacities:
        seats = read_seats(args, market.arm_names)
        market = Market.from_dict(market.to_dict() | {"capacities": seats})
    market = market.head(*args.head) if args.head else market
    market = market if args.scale is None else market.scaled(args.scale)
    noise = _given(args, _NOISE)
    return Market.from_dict(market.to_dict() | noise) if noise else market


def read_markets(args: Args, default: Sequence[str]) -> dict[str, Market | MarketGenerator]:
    if set(split_commas(args.market or [""])) != {"correlated"}:
        _refuse(args, TASTE_OPTIONS, "--market correlated")
    if bool(args.players) != bool(args.arms):
        raise ValueError("--players and --arms go together; for one long table use --table")
    if len(_given(args, ("market", "players", "table"))) > 1:
        raise ValueError("give only one of --market, --players with --arms, and --table")
    if path := args.players or args.table:
        _refuse(args, ("size", "gap", "draw"), "generators, such as --market random")
        # Scaling may be what brings the means into the family's range, so that is checked after.
        reading = _given(
            args, (*_FILE_ONLY, "means", *(("family", "bounds") if args.scale is None else ()))
        )
        if args.columns:
            reading["columns"] = read_columns(args.columns)
        read = Market.from_files(path, args.arms, **reading)
        market = cast(Market, _adjusted(read, args))
        market.origin = read.origin
        return {Path(path).name: market}
    _refuse(args, _FILE_ONLY, "--players, --arms and --table")
    return {
        name: _adjusted(_by_name(name, args), args) for name in split_commas(args.market or default)
    }


def read_market(args: Args, default: str) -> tuple[str, Market | MarketGenerator]:
    markets = read_markets(args, [default])
    if len(markets) > 1:
        raise ValueError("this command takes one market")
    return markets.popitem()


def read_fixed_market(args: Args, default: str) -> tuple[str, Market]:
    name, market = read_market(args, default)
    if not isinstance(market, Market):
        raise ValueError(f"{name} is a generator and this needs one market; add --draw SEED")
    return name, market
