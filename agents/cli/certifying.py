"""The certify command: one simulated episode on one market, and its matching."""

import time
from pathlib import Path
from typing import Any

from matching_gym.core.stopping import rule_text
from matching_gym.files.writing import check_table_name, write_table

from ..evaluating.evaluation import evaluate
from . import options
from .market_options import add_market_options, read_fixed_market
from .options import Args
from .output import print_json, print_table, side_text


def add_commands(commands: Any) -> None:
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


def certify(args: Args) -> None:
    """Simulate one episode on a market, and give the matching that it certifies."""
    check_table_name(args.save)
    options.check_writable(args.save, args)
    market, settings = read_fixed_market(args, "serial")[1], options.read_settings(args)
    rows: list[dict[str, Any]] = []
    for two_sided in options.read_sides(args):
        began = time.perf_counter()
        run = {"episodes": 1, "seed": args.seed, "max_episode_steps": args.max_steps}
        result = evaluate(args.agent, market, two_sided, **run, **settings)
        arms = [market.arm_names[k] if k >= 0 else None for k in result.matchings[0]]
        rows.append(
            {
                "two_sided": two_sided,
                "samples": int(result.stopping_times[0]),
                "seconds": time.perf_counter() - began,
                "certified": not result.truncated[0],
                "correct": bool(result.correct[0]),
                "matching": dict(zip(market.player_names, arms, strict=True)),
            }
        )
    if args.json:
        print_json(settings | {"results": rows})
    else:
        print(
            f"Rule {rule_text(args.stopping)}, goal {args.goal}, "
            f"δ = {args.delta:g}, ε = {args.epsilon:g}.\n"
        )
        print_table(list(map(_cells, rows)))
    if args.save and not all(row["certified"] for row in rows):
        raise ValueError(f"{args.save} is not written, as an episode reached the step limit")
    if args.save:
        titles = [f"arm, {side_text(row['two_sided'])}" for row in rows] if rows[1:] else ["arm"]
        columns = (row["matching"].values() for row in rows)
        write_table(
            args.save, [("player", *titles), *zip(market.player_names, *columns, strict=True)]
        )


def _cells(row: dict[str, Any]) -> dict[str, str]:
    placed = sum(arm is not None for arm in row["matching"].values())
    return {
        "side": side_text(row["two_sided"]),
        "samples": f"{row['samples']:,}",
        "seconds": f"{row['seconds']:.1f}",
        "placed": f"{placed} of {len(row['matching'])}",
        "certified": "yes" if row["certified"] else "no: truncated",
        "right under the true means": ("yes" if row["correct"] else "no")
        if row["certified"]
        else "",
    }
