"""The options that choose a market."""

import argparse
import re
from collections.abc import Sequence
from pathlib import Path

from matching_gym import Market, MarketGenerator, checks, named_market
from matching_gym.core.families import FAMILIES
from matching_gym.files.constraints import read_capacities
from matching_gym.files.options import ReadOptions
from matching_gym.markets.generators import TASTE_OPTIONS
from matching_gym.markets.named import MARKET_NAMES
from matching_gym.markets.sources import GENERATOR_NAMES

from ..live.tables import USER_OPTIONS
from .options import Args, Parser, split_commas
from .reading import add_reading_options, given, print_account, read_reading, read_seats, refuse

_NOISE = ("family", "sigma", "bounds")
_GENERATOR_ONLY = ("size", "gap", "means", "draw")
_FOR_SEATS = ("encoding", "decimal", "sheet", "seats_column", "name_column")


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
    add_reading_options(parser)


def _by_name(name: str, args: Args, reading: ReadOptions) -> Market | MarketGenerator:
    noise = given(args, _NOISE)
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
            **noise,
            **given(args, TASTE_OPTIONS),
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
        return market
    origin = market.origin
    if args.capacities and reading:
        seats = read_capacities(read_seats(args), market.arm_names, reading)
        market = Market.from_dict(market.to_dict() | {"capacities": seats})
        origin = tuple(reading.notes)
    market = market.head(*args.head) if args.head else market
    market = market if args.scale is None else market.scaled(args.scale)
    noise = given(args, _NOISE)
    if noise:
        market = market._hand_on_account(Market.from_dict(market.to_dict() | noise))
    market.origin = origin
    if origin:
        print_account(market.account, args)
    return market


def read_markets(args: Args, default: Sequence[str]) -> dict[str, Market | MarketGenerator]:
    if set(split_commas(args.market or [""])) != {"correlated"}:
        refuse(args, TASTE_OPTIONS, "--market correlated")
    if bool(args.players) != bool(args.arms):
        raise ValueError("--players and --arms go together; for one long table use --table")
    if len(given(args, ("market", "players", "table"))) > 1:
        raise ValueError("give only one of --market, --players with --arms, and --table")
    if path := args.players or args.table:
        refuse(args, ("size", "gap", "draw"), "generators, such as --market random")
        # Scaling may be what brings the means into the family's range, so that is checked after.
        own = given(args, ("cutoff", "means", *(("family", "bounds") * (args.scale is None))))
        read = Market.from_files(
            path, args.arms, capacities=read_seats(args), **own, **read_reading(args)
        )
        return {Path(path).name: _adjusted(read, args)}
    usable = _FOR_SEATS if isinstance(read_seats(args), str) else ()
    refuse(
        args,
        ["cutoff", *(name for name in USER_OPTIONS if name not in usable)],
        "--players, --arms and --table",
    )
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
        raise ValueError(f"{name} is a generator and this needs one market; add --draw SEED")
    return name, market
