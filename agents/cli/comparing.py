"""The commands that run agents and print a table: compare, reproduce and speed."""

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from matching_gym.core.stopping import RULES, rule_text
from matching_gym.markets.named import MARKET_NAMES
from matching_gym.markets.sources import MarketSource

from .. import reproduction
from ..evaluating import comparison
from ..evaluating.comparison import ASYMPTOTIC_NOTE, NOTHING_TO_LEARN
from ..loading import PLAY_ANY_TASK, check_wrappers, label
from ..suite import tables
from ..suite.tables import against_att, plus_minus
from . import options
from .market_options import add_market_options, read_markets
from .options import Args, Commands
from .output import print_json, print_table, printable, side_text

Row = dict[str, Any]
_MOST_PAIRS = 20  # that a note lists of the usual answer
_KEY = """\
side: whether the players alone learn their preferences (one), or the arms do too (two).
against ATT: the paired difference from the paper's algorithm. p99: the 99th percentile.
× floor: the mean over the lower bound for any δ-correct algorithm.
errors: wrong answers, of the episodes that stopped. truncated: those that hit the step limit."""


def _setting_cells(row: Row) -> dict[str, str]:
    side = side_text(row["two_sided"])
    return {"market": row["market"], "side": side, "agent": label(row["agent"])}


def _cells(row: Row) -> dict[str, str]:
    ratio, stopped = row["ratio_to_floor"], row["episodes"] - row["truncated"]
    costs = {"samples": plus_minus(row["mean_samples"], row["half_width"])}
    if "mean_rounds" in row:
        costs = {
            "samples": f"{row['mean_samples']:.1f}",
            "rounds": plus_minus(row["mean_rounds"], row["half_width"]),
        }
    return {
        **_setting_cells(row),
        **costs,
        "against ATT": against_att(row),
        "p99": f"{row['percentile_99']:.0f}",
        "× floor": f"{ratio:.2f}" + "*" * row["asymptotic_only"] if ratio else "n/a",
        "errors": f"{row['errors']} of {stopped}" if stopped else "none stopped",
        "truncated": str(row["truncated"]),
    }


def _notes(rows: list[Row], args: Args) -> Iterator[str]:
    for row in rows:
        where = f"{row['market']} ({side_text(row['two_sided'])})"
        if row["why_no_ratio"]:
            yield f"n/a on {where}: {row['why_no_ratio']}."
        elif row["asymptotic_only"]:
            yield f"*: {ASYMPTOTIC_NOTE}."
        if row["truncated"]:
            yield f"Truncated episodes count as {args.max_steps} steps, which is too few."
        matching = row["usual_matching"] or {}
        if row["agent"] == rows[0]["agent"] and matching and row["market"] not in MARKET_NAMES:
            pairs = [f"{player} → {arm}" for player, arm in matching.items() if arm]
            more = f" and {len(pairs) - _MOST_PAIRS} more" * (len(pairs) > _MOST_PAIRS)
            yield f"Usual answer on {where}: {', '.join(pairs[:_MOST_PAIRS])}{more}"
    if any(row["difference_from_att"] is not None for row in rows):
        yield tables.SAME_STOP_NOTE
    if all(row["agent"] not in ("stop-aware", "bayes") for row in rows):
        yield "Our cheapest agent is not shown: add stop-aware to --agents."


def _print_comparison(rows: list[Row], args: Args) -> None:
    unit = "Rounds" if args.rounds else "Samples"
    answer = "a stable" if args.goal == "stable" else f"the {args.goal}"
    print(
        f"{unit} until {answer} matching is certified, with a chance of at most "
        f"δ = {args.delta:g} of being wrong.\nFewer is better. Rule {rule_text(args.stopping)}, "
        f"ε = {args.epsilon:g}, {args.episodes} episodes of seed {args.seed}, 95% intervals.\n"
    )
    telling_first = sorted(rows, key=lambda row: row["why_no_ratio"] == NOTHING_TO_LEARN)
    print_table(list(map(_cells, telling_first)), text_columns=3)
    print(f"\n{_KEY}")
    for note in dict.fromkeys(_notes(rows, args)):
        print(f"\n{printable(note)}")


def _print_budgets(rows: list[Row], args: Args) -> None:
    print(
        f"Instability after a budget of {'rounds' if args.rounds else 'samples'}. Less is better.\n"
        f"Agents aim at the rule {rule_text(args.stopping)}, δ = {args.delta:g} and "
        f"ε = {args.epsilon:g}. {args.episodes} episodes of seed {args.seed}, 95% intervals.\n"
    )
    digits = tables.INSTABILITY_DIGITS
    table = [
        {
            **_setting_cells(row),
            "budget": str(row["budget"]),
            "instability": plus_minus(row["mean_instability"], row["half_width"], digits=digits),
            **tables.answer_cells(rows, row, f"{row['mean_env_instability']:.{digits}f}"),
            "against ATT": against_att(row, digits),
            "unstable": f"{row['unstable']} of {row['episodes']}",
        }
        for row in rows
    ]
    print_table(table, text_columns=3)
    print(f"\n{tables.BUDGET_NOTE}")
    if tables.has_own_answers(rows):
        print(f"\n{tables.ANSWER_NOTE}")


def add_commands(commands: Commands) -> None:
    parser = options.add_command(commands, compare)
    options.add_agent_option(parser)
    options.add_policy_options(parser)
    options.add_run_options(parser, episodes=1000)
    parser.add_argument("--rounds", action="store_true", help="play a whole matching each step")
    parser.add_argument(
        "--budget",
        type=int,
        nargs="+",
        metavar="STEPS",
        help="compare the instability left after so many samples or rounds, with no δ guarantee",
    )
    parser.add_argument("--picture", type=Path, metavar="FILE", help="plot it against the budget")
    options.add_overwrite_option(parser)
    options.add_json_option(parser)
    options.add_problem_options(parser, "both", both=True)
    add_market_options(parser, default=" ".join(MARKET_NAMES))

    parser = options.add_command(commands, reproduce)
    parser.add_argument(
        "--stopping", "--rule", choices=RULES, default="paper-table", help="default: %(default)s"
    )
    options.add_run_options(parser, episodes=5000)
    options.add_json_option(parser)

    parser = options.add_command(commands, speed)
    parser.add_argument("--quick", action="store_true", help="a short, rough run")
    options.add_json_option(parser)


def compare(args: Args) -> None:
    """Compare agents on the same episodes."""
    agents = options.read_agents(args)
    agents += options.missing_rivals(args, agents)
    problem = options.read_settings(args) | {"rounds": args.rounds}
    settings: list[tuple[str, dict[str, Any]]] = [
        (name, problem | {"market": market, "two_sided": two_sided, "budget": budget})
        for name, market in read_markets(args, MARKET_NAMES).items()
        for two_sided in options.read_sides(args)
        for budget in sorted(set(args.budget or ())) or [None]
    ]
    if args.picture and not args.budget:
        raise ValueError("--picture plots instability against the budget, so it needs --budget")
    options.check_writable(args.picture, args)
    run = options.read_run_options(args) | options.read_policy_options(args)
    check_wrappers(run["wrappers"], agents)
    for _, env in settings:
        MarketSource(**env)  # refuses a bad setting before any is run
    for (_, env), agent in itertools.product(settings, agents):
        if agent not in PLAY_ANY_TASK:
            comparison.try_out(agent, env, **run)
    rows: list[Row] = []
    try:
        for name, env in settings:
            title = "" if args.quiet else f"{printable(name)}, {side_text(env['two_sided'])}"
            first = len(rows)
            for row in comparison.compare(agents, env, title=title, **run):
                rows.append({"market": name, "two_sided": env["two_sided"]} | row)
            rows[first:] = sorted(rows[first:], key=lambda row: agents.index(row["agent"]))
    finally:  # Ctrl-C or a fault keeps the rows that are finished
        if rows and args.json:
            head = {"seed": args.seed, "max_episode_steps": args.max_steps}
            complete = len(rows) == len(agents) * len(settings)
            outcome = {"rule": rule_text(args.stopping), "complete": complete, "results": rows}
            print_json(problem | head | outcome)
        elif rows:
            (_print_budgets if args.budget else _print_comparison)(rows, args)
    if args.picture:
        from ..plots import budget_curves, save_figure

        save_figure(budget_curves(rows, "rounds" if args.rounds else "samples"), args.picture)


def reproduce(args: Args) -> None:
    """Show the paper's Table 1, published and measured."""
    run = options.read_run_options(args)
    rows = reproduction.reproduce(args.stopping, progress=not args.quiet, **run)
    rule = rule_text(args.stopping)
    if args.json:
        return print_json({"rule": rule, "episodes": args.episodes, "results": rows})
    print(f"Rule {rule}, δ = 0.001, {args.episodes} episodes, 95% intervals.\n")
    table = [
        {
            **_setting_cells(row),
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
    from ..speed_benchmark import measure_speed

    result = measure_speed(0.02, 2) if args.quick else measure_speed()
    if args.json:
        return print_json(result)
    rates = result["steps_per_second"].items()
    print_table([{"workload": name, "steps a second": f"{rate:,.0f}"} for name, rate in rates])
    print()
    print_table([row | {"ratio": f"{row['ratio']:.2f}"} for row in result["ratios"]])
