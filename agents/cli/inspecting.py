"""The commands that look at one market: market, bound, plot and certify."""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from matching_gym import LowerBound, Market, checks, lower_bound, top_two_bound
from matching_gym.core.state import Floats, Ints
from matching_gym.core.stopping import rule_text
from matching_gym.files.writing import check_table_name, write_table
from matching_gym.markets.enumeration import tied_rows
from matching_gym.markets.reading import SIDES

from . import options
from .market_options import add_market_options, read_fixed_market
from .options import Args, Commands
from .output import print_json, print_table, printable, side_text

_MOST_ROWS = 40
_MOST_SAMPLES = 10_000_000  # of a plotted run, which takes some minutes


def add_commands(commands: Commands) -> None:
    parser = options.add_command(commands, bound)
    parser.add_argument("--rounds", action="store_true", help="the bound in rounds, not samples")
    parser.add_argument("--beta", type=float, help="one-sided, also Top-Two's bound at this share")
    options.add_json_option(parser)
    options.add_problem_options(parser, "both", both=True, without=("stopping", "goal"))
    add_market_options(parser, default="serial")

    parser = options.add_command(commands, plot)
    parser.add_argument(
        "kind",
        choices=["dynamics", "leaders", "scaling"],
        help="a run over the fluid path; the 2x2 example's weights; samples against log(1/δ)",
    )
    parser.add_argument("--output", type=Path, help="png, pdf or svg (default: KIND.png)")
    parser.add_argument(
        "--samples", type=int, default=20_000, help="the length of the dynamics run"
    )
    options.add_overwrite_option(parser)
    options.add_agent_option(parser, ("att", "top-two"))
    options.add_run_options(parser, episodes=500)
    options.add_problem_options(parser, "one", without=("delta", "goal"))
    add_market_options(parser, default="serial")

    parser = options.add_command(commands, market)
    parser.add_argument(
        "--save", type=Path, metavar="FILE", help="the market as .json, or its matching as a table"
    )
    options.add_overwrite_option(parser)
    options.add_json_option(parser)
    add_market_options(parser, default="serial")

    parser = options.add_command(commands, certify)
    add = parser.add_argument
    add("--agent", default="stop-aware", help="default: %(default)s")
    add("--seed", type=int, default=0, help="default: 0")
    add("--max-steps", type=int, default=10**8, help="the step limit (default: %(default)s)")
    add("--save", type=Path, metavar="FILE", help="write the matching as .csv or .xlsx")
    options.add_overwrite_option(parser)
    options.add_json_option(parser)
    options.add_problem_options(parser, "one", both=True)
    parser.set_defaults(stopping="verify")
    add_market_options(parser, default="serial")


def _partners(market: Market, matching: Ints) -> dict[str, str | None]:
    arms = (market.arm_names[k] if k >= 0 else None for k in matching)
    return dict(zip(market.player_names, arms, strict=True))


def _print_pairs(market: Market, pairs: Ints, matching: Ints, rest: str, **columns: Floats) -> None:
    rows = [
        {"player": market.player_names[i], "arm": market.arm_names[k]}
        | {name: f"{values[i, k]:.4g}" for name, values in columns.items()}
        | {"": "matched" if matching[i] == k else ""}
        for i, k in pairs[:_MOST_ROWS]
    ]
    print_table(rows, text_columns=2)
    if len(pairs) > _MOST_ROWS:
        print(f"... and {len(pairs) - _MOST_ROWS} more pairs, which {rest} lists")


def _summary(market: Market, matching: Ints) -> Iterator[str]:
    allowed = market.seating.allowed
    sides = (
        ("players", market.player_names, market.player_means, allowed),
        ("arms", market.arm_names, market.arm_means.T, allowed.T),
    )
    for side, names, means, own in sides:
        values = f"means from {means.min():.4g} to {means.max():.4g}"
        yield (
            f"{len(names)} {side} ({checks.listing(names, 5)}): "
            f"{'ranks only' if side in market.ordinal else values}; "
            f"{tied_rows(means, own)} with ties."
        )
    barred = np.sum(~market.acceptable)
    yield f"{market.capacities.sum()} seats; {barred} of {allowed.size} pairs are unacceptable."
    matched = np.flatnonzero(matching >= 0)
    favourites = np.where(allowed, market.player_means, -np.inf)[matched].max(axis=1)
    best = favourites == market.player_means[matched, matching[matched]]
    yield (
        f"The arm-optimal stable matching places {len(matched)} of {len(matching)} players, "
        f"{best.sum()} at a first choice. Ties go to whoever is listed first."
    )


def market(args: Args) -> None:
    """Summarise a market as it is read, or save it or its stable matching."""
    options.check_writable(args.save, args)
    suffix = args.save.suffix.lower() if args.save else ""
    if suffix != ".json":
        check_table_name(args.save)
    saves_matching = suffix in (".csv", ".tsv", ".xlsx")
    name, market = read_fixed_market(args, "serial")
    matching = market.deferred_acceptance()
    if saves_matching:
        write_table(args.save, [("player", "arm"), *_partners(market, matching).items()])
    elif args.save:
        market.save(args.save)
    if args.json:
        return print_json(market.to_dict())
    for line in f"{name}: {repr(market)[1:-1]}.", *_summary(market, matching), "":
        print(printable(line))
    tables = zip(("player's mean", "arm's mean"), SIDES, market.means, strict=True)
    means = {title: table for title, side, table in tables if side not in market.ordinal}
    if len(pairs := np.argwhere(matching[:, None] == np.arange(market.shape[1]))):
        _print_pairs(market, pairs, matching, "--save FILE.csv", **means)
    if args.save:
        print(f"\nWrote the {'matching' if saves_matching else 'market'} to {args.save}")


def _print_bound(market: Market, result: LowerBound, row: dict[str, Any], args: Args) -> None:
    print(f"{printable(row['market'])}, {side_text(row['two_sided'])}")
    print(f"T* = {result.characteristic_time:.6g}; floor at δ = {args.delta:g}: {row['floor']:.6g}")
    if result.asymptotic_only:
        count = result.stable_matchings
        print(f"This is the least over {count} stable matchings, and is asymptotic only.")
    if result.characteristic_time == 0:
        return print("There is no challenge, so nothing needs to be learned.\n")
    print(f"Residuals: index {result.index_residual:.1e}, anchor {result.anchor_residual:.1e}")
    if "top_two" in row:
        samples, ratio = row["top_two"].values()
        print(f"Top-Two at β = {args.beta:g}: {samples:.6g}, a competitive ratio of {ratio:.4f}")
    sampled = np.count_nonzero(result.weights)
    order = np.argsort(-result.weights, axis=None, kind="stable")[:sampled]
    pairs = np.column_stack(np.unravel_index(order, market.shape))
    print()
    _print_pairs(market, pairs, result.matching, "--json", weight=result.weights)
    print()


def bound(args: Args) -> None:
    """Give the lower bound T* and the optimal weights."""
    name, market = read_fixed_market(args, "serial")
    if args.beta is not None and (args.side == "two" or args.rounds):
        raise ValueError("--beta applies only to the one-sided bound in samples")
    rows = []
    for two_sided in options.read_sides(args):
        result = lower_bound(market, two_sided, epsilon=args.epsilon, rounds=args.rounds)
        row = {"market": name, "two_sided": two_sided, "floor": result.floor(args.delta)}
        row |= {key: np.asarray(value).tolist() for key, value in vars(result).items()}
        if args.beta is not None and not two_sided:
            fixed = vars(top_two_bound(market, args.beta, epsilon=args.epsilon))
            row["top_two"] = {key: value for key, value in fixed.items() if key != "weights"}
        rows.append(row | {"asymptotic_only": result.asymptotic_only})
        if not args.json:
            _print_bound(market, result, row, args)
    if args.json:
        names = {"player_names": market.player_names, "arm_names": market.arm_names}
        print_json({"delta": args.delta, "epsilon": args.epsilon, **names, "results": rows})


def plot(args: Args) -> None:
    """Draw one of the paper's three kinds of figure."""
    from .. import reproduction
    from ..plots import save_figure

    path = args.output or Path(f"{args.kind}.png")
    if path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise ValueError(f"{path} must end in .png, .pdf or .svg")
    options.check_writable(path, args)
    market, two_sided = read_fixed_market(args, "serial")[1], args.side == "two"
    if args.kind == "leaders":
        if args.market or args.players or args.table:
            raise ValueError("the leaders figure is of the paper's 2x2 example and takes no market")
        figure = reproduction.leaders_figure()
    elif args.kind == "dynamics":
        checks.whole("--samples", args.samples, market.player_means.size + 1, _MOST_SAMPLES)
        figure = reproduction.dynamics_figure(
            market, two_sided, args.epsilon, args.samples, args.seed
        )
    else:
        env = {"market": market, "two_sided": two_sided} | options.read_settings(args)
        run = options.read_run_options(args) | {"progress": not args.quiet}
        figure = reproduction.scaling_figure(options.read_agents(args), env, **run)
    save_figure(figure, path)
    print(f"Wrote {path}")


def certify(args: Args) -> None:
    """Simulate one episode on a market, and give the matching that it certifies."""
    from ..evaluating.evaluation import evaluate

    check_table_name(args.save)
    options.check_writable(args.save, args)
    market, settings = read_fixed_market(args, "serial")[1], options.read_settings(args)
    rows: list[dict[str, Any]] = []
    for two_sided in options.read_sides(args):
        began = time.perf_counter()
        run = {"episodes": 1, "seed": args.seed, "max_episode_steps": args.max_steps}
        result = evaluate(args.agent, market, two_sided, **run, **settings)
        rows.append(
            {
                "two_sided": two_sided,
                "samples": int(result.stopping_times[0]),
                "seconds": time.perf_counter() - began,
                "certified": not result.truncated[0],
                "correct": bool(result.correct[0]),
                "matching": _partners(market, result.matchings[0]),
            }
        )
    if args.json:
        print_json(settings | {"results": rows})
    else:
        print(
            f"Rule {rule_text(args.stopping)}, goal {args.goal}, "
            f"δ = {args.delta:g}, ε = {args.epsilon:g}.\n"
        )
        print_table(list(map(_episode_cells, rows)))
    if args.save and not all(row["certified"] for row in rows):
        raise ValueError(f"{args.save} is not written, as an episode reached the step limit")
    if args.save:
        titles = [f"arm, {side_text(row['two_sided'])}" for row in rows] if rows[1:] else ["arm"]
        columns = (row["matching"].values() for row in rows)
        write_table(
            args.save, [("player", *titles), *zip(market.player_names, *columns, strict=True)]
        )


def _episode_cells(row: dict[str, Any]) -> dict[str, str]:
    placed = sum(arm is not None for arm in row["matching"].values())
    verdict = "yes" if row["correct"] else "no"
    return {
        "side": side_text(row["two_sided"]),
        "samples": f"{row['samples']:,}",
        "seconds": f"{row['seconds']:.1f}",
        "placed": f"{placed} of {len(row['matching'])}",
        "certified": "yes" if row["certified"] else "no: truncated",
        "right under the true means": verdict if row["certified"] else "",
    }
