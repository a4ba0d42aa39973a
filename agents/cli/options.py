"""Options that several commands share."""

import argparse
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from matching_gym import Market, MarketGenerator, checks, named_market
from matching_gym.core.families import FAMILIES
from matching_gym.core.stopping import RULES
from matching_gym.envs.registration import DEFAULT_STEP_LIMIT
from matching_gym.files.labels import LABELS
from matching_gym.markets.named import MARKET_NAMES
from matching_gym.markets.sources import GENERATOR_NAMES

from ..loading import AGENT_NAMES, check_agent_name

Args = argparse.Namespace
Parser = argparse.ArgumentParser

_GENERATOR_ONLY = ("size", "gap", "means", "draw")
_FILE_ONLY = ("labels", "encoding", "decimal", "sheet")


def add_command(commands: Any, run: Callable[[Args], None]) -> Parser:
    """A command with the name and the docstring of `run`."""
    parser = commands.add_parser(run.__name__, help=run.__doc__, description=run.__doc__)
    parser.set_defaults(run=run)
    return parser


def _size(text: str) -> tuple[int, int]:
    if not (match := re.fullmatch(r"(\d+)[x×](\d+)", text)):
        raise argparse.ArgumentTypeError(f"expected PLAYERSxARMS, such as 5x8, not {text!r}")
    return int(match[1]), int(match[2])


def add_market_options(parser: Parser, default: str) -> None:
    add = parser.add_argument_group("market").add_argument
    names = ", ".join([*MARKET_NAMES, *GENERATOR_NAMES])
    add(
        "--market", nargs="+", metavar="NAME", help=f"{names}, or a .json file (default: {default})"
    )
    add("--players", metavar="FILE", help="the players' means, as a table of players by arms")
    add("--arms", metavar="FILE", help="the arms' means, as a table of players by arms")
    add("--table", metavar="FILE", help="one long table: player, arm, player_mean, arm_mean")
    add("--family", choices=FAMILIES, help="of the rewards (default: gaussian)")
    add("--sigma", type=float, help="of Gaussian rewards (default: 1)")
    add("--scale", type=float, help="multiply every mean by this")
    add("--head", type=_size, metavar="MxK", help="keep the first M players and K arms")
    add = parser.add_argument_group("generators").add_argument
    add("--size", type=_size, metavar="MxK", help="default: 5x5")
    add("--gap", type=float, help="the smallest gap between two means in an order")
    add("--means", type=float, nargs="+", metavar="MEAN", help="the means by rank, best first")
    add("--draw", type=int, metavar="SEED", help="use this one market, not a new one each episode")
    add = parser.add_argument_group("files, where they are ambiguous").add_argument
    add("--labels", choices=LABELS, help="which edges of a table hold names")
    add("--encoding", help="such as cp1250")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")
    add("--sheet", help="the worksheet of an xlsx file")


def _given(args: Args, names: Sequence[str]) -> dict[str, Any]:
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}


def _refuse(args: Args, names: Sequence[str], needs: str) -> None:
    for name in _given(args, names):
        raise ValueError(f"--{name} applies only to {needs}")


def _by_name(name: str, args: Args) -> Market | MarketGenerator:
    noise = _given(args, ("family", "sigma"))
    if name in GENERATOR_NAMES:
        players, arms = args.size or (5, 5)
        generator = MarketGenerator(
            GENERATOR_NAMES[name], players, arms, args.gap, args.means, **noise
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
    market = market.head(*args.head) if args.head else market
    market = market if args.scale is None else market.scaled(args.scale)
    noise = _given(args, ("family", "sigma"))
    return Market.from_dict(market.to_dict() | noise) if noise else market


def read_markets(args: Args, default: Sequence[str]) -> dict[str, Market | MarketGenerator]:
    if bool(args.players) != bool(args.arms):
        raise ValueError("--players and --arms go together; for one long table use --table")
    if len(_given(args, ("market", "players", "table"))) > 1:
        raise ValueError("give only one of --market, --players with --arms, and --table")
    if path := args.players or args.table:
        _refuse(args, _GENERATOR_ONLY, "generators, such as --market random")
        # Scaling may be what brings the means into the family's range, so that is checked after.
        reading = _given(args, (*_FILE_ONLY, *(("family",) if args.scale is None else ())))
        return {Path(path).name: _adjusted(Market.from_files(path, args.arms, **reading), args)}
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


def add_problem_options(
    parser: Parser, side: str, both: bool = False, rule: bool = True, delta: bool = True
) -> None:
    add = parser.add_argument_group("problem").add_argument
    sides = ["one", "two", "both"][: 2 + both]
    add("--side", choices=sides, default=side, help="how many sides learn (default: %(default)s)")
    if delta:
        add("--delta", type=float, default=1e-3, help="the chance of a wrong stop (default: 0.001)")
    add("--epsilon", type=float, default=0.0, help="gains up to this do not block (default: 0)")
    if rule:
        add(
            "--rule",
            choices=RULES,
            default="mixture",
            help="default: mixture; heuristic has no proof",
        )


def read_sides(args: Args) -> list[bool]:
    return {"one": [False], "two": [True], "both": [False, True]}[args.side]


def add_agent_option(
    parser: Parser, default: Sequence[str] = ("att", "top-two", "uniform")
) -> None:
    parser.add_argument(
        "--agents",
        nargs="+",
        default=default,
        metavar="AGENT",
        help=f"{', '.join(AGENT_NAMES)}, all, module:object, or a saved model's path "
        f"(default: {' '.join(default)})",
    )


def split_commas(words: Sequence[str]) -> list[str]:
    """Lists may be separated by commas as well as by spaces."""
    parts = [
        part for word in words for part in ([word] if Path(word).exists() else word.split(","))
    ]
    return list(dict.fromkeys(parts))


def read_agents(args: Args) -> list[str]:
    names = [
        n for name in split_commas(args.agents) for n in (AGENT_NAMES if name == "all" else [name])
    ]
    for name in names:
        check_agent_name(name)
    return list(dict.fromkeys(names))


def add_run_options(parser: Parser, episodes: int) -> None:
    add = parser.add_argument
    add("--episodes", type=int, default=episodes, help="default: %(default)s")
    add("--seed", type=int, default=0, help="default: 0")
    add(
        "--max-steps",
        type=int,
        default=DEFAULT_STEP_LIMIT,
        help="the step limit (default: %(default)s)",
    )
    add_effort_options(parser)


def add_effort_options(parser: Parser) -> None:
    parser.add_argument("--workers", type=int, help="default: one for each core")
    parser.add_argument("--quiet", action="store_true", help="no progress bar")


def read_run_options(args: Args) -> dict[str, Any]:
    """Arguments for `evaluate`."""
    return {
        "episodes": args.episodes,
        "seed": args.seed,
        "workers": args.workers,
        "max_episode_steps": args.max_steps,
    }


def add_json_option(parser: Parser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON in place of a table")


def add_overwrite_option(parser: Parser) -> None:
    parser.add_argument("--overwrite", action="store_true", help="replace earlier output")


def check_writable(path: Path | None, args: Args) -> None:
    if path and path.exists() and not args.overwrite:
        raise ValueError(f"{path} exists; choose another name or add --overwrite")
    if path and not path.parent.is_dir():
        raise ValueError(f"cannot write {path}: its folder does not exist")
