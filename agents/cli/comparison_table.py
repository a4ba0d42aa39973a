"""The table that `compare` prints, with all that a newcomer needs to read it."""

from collections.abc import Iterator
from typing import Any

from matching_gym.core.stopping import rule_text
from matching_gym.markets.named import MARKET_NAMES

from ..evaluating.comparison import NOTHING_TO_LEARN
from ..evaluating.floors import ASYMPTOTIC_NOTE
from ..loading import label
from ..suite.tables import BUDGET_NOTE, INSTABILITY_DIGITS, SAME_STOP_NOTE, plus_minus
from .options import Args
from .output import print_table, printable, side_text

Row = dict[str, Any]
_MOST_PAIRS = 20
_KEY = """\
side: whether the players alone learn their preferences (one), or the arms do too (two).
against ATT: the paired difference from the paper's algorithm. p99: the 99th percentile.
× floor: the mean over the lower bound for any δ-correct algorithm.
errors: wrong answers, of the episodes that stopped. truncated: those that hit the step limit."""


def _cells(row: Row) -> dict[str, str]:
    ratio, stopped = row["ratio_to_floor"], row["episodes"] - row["truncated"]
    costs = {"samples": plus_minus(row["mean_samples"], row["half_width"])}
    if "mean_rounds" in row:
        costs = {
            "samples": f"{row['mean_samples']:.1f}",
            "rounds": plus_minus(row["mean_rounds"], row["half_width"]),
        }
    return {
        "market": row["market"],
        "side": side_text(row["two_sided"]),
        "agent": label(row["agent"]),
        **costs,
        "against ATT": plus_minus(row["difference_from_att"], row["difference_half_width"], "+"),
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
        yield SAME_STOP_NOTE
    if all(row["agent"] != "stop-aware" for row in rows):
        yield "Our cheapest agent is not shown: add stop-aware to --agents."


def print_comparison(rows: list[Row], args: Args) -> None:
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


def print_budgets(rows: list[Row], args: Args) -> None:
    print(
        f"Instability after a budget of {'rounds' if args.rounds else 'samples'}. Less is better.\n"
        f"Agents aim at the rule {rule_text(args.stopping)}, δ = {args.delta:g} and "
        f"ε = {args.epsilon:g}. {args.episodes} episodes of seed {args.seed}, 95% intervals.\n"
    )
    table = [
        {
            "market": row["market"],
            "side": side_text(row["two_sided"]),
            "agent": label(row["agent"]),
            "budget": str(row["budget"]),
            "instability": plus_minus(
                row["mean_instability"], row["half_width"], "", INSTABILITY_DIGITS
            ),
            "against ATT": plus_minus(
                row["difference_from_att"], row["difference_half_width"], "+", INSTABILITY_DIGITS
            ),
            "unstable": f"{row['unstable']} of {row['episodes']}",
        }
        for row in rows
    ]
    print_table(table, text_columns=3)
    print(f"\n{BUDGET_NOTE}")
