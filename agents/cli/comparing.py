"""The commands that run agents and print a table: compare, reproduce and speed."""

from typing import Any

from matching_gym.core.stopping import RULES
from matching_gym.markets.named import MARKET_NAMES
from matching_gym.markets.sources import MarketSource

from ..benchmark import comparison, reproduction
from ..benchmark.tables import plus_minus
from ..loading import label
from . import options
from .market_options import add_market_options, read_markets
from .options import Args
from .output import print_json, print_table, printable, rule_text, side_text


def add_commands(commands: Any) -> None:
    parser = options.add_command(commands, compare)
    options.add_agent_option(parser)
    options.add_run_options(parser, episodes=1000)
    parser.add_argument("--stochastic", action="store_true", help="let models sample their actions")
    options.add_json_option(parser)
    options.add_problem_options(parser, "both", both=True)
    add_market_options(parser, default=" ".join(MARKET_NAMES))

    parser = options.add_command(commands, reproduce)
    parser.add_argument("--rule", choices=RULES, default="paper-table", help="default: %(default)s")
    options.add_run_options(parser, episodes=5000)
    options.add_json_option(parser)

    parser = options.add_command(commands, speed)
    parser.add_argument("--quick", action="store_true", help="a short, rough run")
    options.add_json_option(parser)


def _comparison_row(row: dict[str, Any]) -> dict[str, str]:
    return {
        "market": row["market"],
        "side": side_text(row["two_sided"]),
        "agent": label(row["agent"]),
        "samples": plus_minus(row["mean_samples"], row["half_width"]),
        "against ATT": plus_minus(row["difference_from_att"], row["difference_half_width"], "+"),
        "p99": f"{row['percentile_99']:.0f}",
        "× floor": f"{row['ratio_to_floor']:.2f}" if row["ratio_to_floor"] else "n/a",
        "error rate": f"{row['error_rate']:.2%}",
        "truncated": str(row["truncated"]),
    }


def compare(args: Args) -> None:
    """Compare agents on the same episodes."""
    agents = options.read_agents(args)
    problem = {"delta": args.delta, "epsilon": args.epsilon, "stopping": args.rule}
    settings: list[tuple[str, dict[str, Any]]] = [
        (name, problem | {"market": market, "two_sided": two_sided})
        for name, market in read_markets(args, MARKET_NAMES).items()
        for two_sided in options.read_sides(args)
    ]
    for _, env in settings:
        MarketSource(**env)  # refuses a bad setting before any is run
    rows = []
    for name, env in settings:
        title = "" if args.quiet else f"{printable(name)}, {side_text(env['two_sided'])}"
        run = options.read_run_options(args) | {"deterministic": not args.stochastic}
        head = {"market": name, "two_sided": env["two_sided"]}
        rows += [head | row for row in comparison.compare(agents, env, title=title, **run)]
    if args.json:
        run = {"seed": args.seed, "max_episode_steps": args.max_steps}
        return print_json(problem | run | {"rule": rule_text(args.rule), "results": rows})
    print(
        f"Rule {rule_text(args.rule)}, δ = {args.delta:g}, ε = {args.epsilon:g}, "
        f"{args.episodes} episodes of seed {args.seed}, 95% intervals.\n"
    )
    print_table(list(map(_comparison_row, rows)), text_columns=3)
    notes = [f"n/a: {row['why_no_ratio']}." for row in rows if row["why_no_ratio"]]
    if any(row["truncated"] for row in rows):
        notes.append(f"Truncated episodes count as {args.max_steps} samples, which is too few.")
    for row in rows:
        matching = row["usual_matching"] or {}
        if row["agent"] == agents[0] and matching and row["market"] not in MARKET_NAMES:
            pairs = ", ".join(f"{player} → {arm}" for player, arm in matching.items() if arm)
            notes.append(f"Usual {side_text(row['two_sided'])} answer on {row['market']}: {pairs}")
    for note in dict.fromkeys(notes):
        print(f"\n{printable(note)}")


def reproduce(args: Args) -> None:
    """Show the paper's Table 1, published and measured."""
    run = options.read_run_options(args)
    rows = reproduction.reproduce(args.rule, progress=not args.quiet, **run)
    if args.json:
        return print_json(
            {"rule": rule_text(args.rule), "episodes": args.episodes, "results": rows}
        )
    print(f"Rule {rule_text(args.rule)}, δ = 0.001, {args.episodes} episodes, 95% intervals.\n")
    table = [
        {
            "market": row["market"],
            "side": side_text(row["two_sided"]),
            "agent": row["agent"],
            "published": f"{row['published']:.1f}",
            "measured": plus_minus(row["mean_samples"], row["half_width"]),
            "difference": f"{row['relative_difference']:+.2%}",
            "errors": str(row["errors"]),
            "truncated": str(row["truncated"]),
        }
        for row in rows
    ]
    print_table(table, text_columns=3)


def speed(args: Args) -> None:
    """Measure speed, as ratios within one run."""
    from ..benchmark.speed import measure_speed

    result = measure_speed(0.02, 2) if args.quick else measure_speed()
    if args.json:
        return print_json(result)
    rates = result["steps_per_second"].items()
    print_table([{"workload": name, "steps a second": f"{rate:,.0f}"} for name, rate in rates])
    print()
    print_table([row | {"ratio": f"{row['ratio']:.2f}"} for row in result["ratios"]])
