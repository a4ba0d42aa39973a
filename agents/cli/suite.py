"""The commands of the standard suite: benchmark and report."""

import dataclasses
from pathlib import Path
from typing import Any

from matching_gym.core.stopping import PROVEN_RULES
from matching_gym.suite import DEFAULT_RULES, SUITE_VERSION, TRACKS

from ..suite.results import read_results
from ..suite.running import run_suite
from ..suite.scoring import BUDGET_NOTE, BUDGET_SCORE, SAME_STOP_NOTE, floor_note, leaderboard
from . import options
from .options import Args
from .output import print_json, print_table

_PRESETS = {"standard": 200, "quick": 20}


def add_commands(commands: Any) -> None:
    parser = options.add_command(commands, benchmark)
    add = parser.add_argument
    add(
        "--output",
        type=Path,
        default=Path("results"),
        help="the same folder resumes (default: results)",
    )
    options.add_agent_option(parser)
    add("--preset", choices=_PRESETS, default="standard", help="200 episodes a task, or 20")
    add("--quick", dest="preset", action="store_const", const="quick", help="the quick preset")
    add("--episodes", type=int, help="for each task, in place of the preset's")
    add("--track", choices=TRACKS, default="standard", help="default: %(default)s")
    listed = "; ".join(f"{track}: {', '.join(tasks)}" for track, tasks in TRACKS.items())
    add("--tasks", nargs="+", metavar="TASK", help=f"default: all of the track's. {listed}")
    add(
        "--stopping",
        "--rule",
        choices=PROVEN_RULES,
        help="default: "
        + ", ".join(f"{stop} for {track}" for track, stop in DEFAULT_RULES.items()),
    )
    add("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler, not on local cores")
    options.add_effort_options(parser)
    options.add_overwrite_option(parser)
    options.add_json_option(parser)

    parser = options.add_command(commands, report)
    add = parser.add_argument
    add("folders", type=Path, nargs="*", default=[Path("results")], help="default: results")
    add("--output", type=Path, default=Path("report.html"), help="default: report.html")
    add("--picture", type=Path, metavar="FILE", help="also save the plot of scores by itself")
    options.add_overwrite_option(parser)


def benchmark(args: Args) -> None:
    """Run the standard suite, or resume it, and print the scores."""
    episodes = _PRESETS[args.preset] if args.episodes is None else args.episodes
    rule = args.stopping or DEFAULT_RULES[args.track]
    scores = run_suite(
        options.read_agents(args),
        args.output,
        args.tasks and options.split_commas(args.tasks),
        episodes,
        args.workers,
        args.scheduler,
        args.overwrite,
        not args.quiet,
        stopping=rule,
        track=args.track,
    )
    names = list(dict.fromkeys(row["task"] for row in scores.tasks))
    tasks = len(names)
    if args.json:
        return print_json(
            {"suite_version": SUITE_VERSION, "track": args.track, "rule": rule}
            | dataclasses.asdict(scores)
        )
    print(
        f"Suite version {SUITE_VERSION}, {args.track} track, rule {rule}, "
        f"{tasks} of {len(TRACKS[args.track])} tasks, {episodes} episodes each, "
        "95% intervals. Lower is better.\n"
    )
    print_table(leaderboard(scores))
    score = BUDGET_SCORE if scores.on_budget else "mean samples over the lower-bound floor"
    print(f"\nThe score is {score}, as a geometric mean over tasks.")
    print(BUDGET_NOTE if scores.on_budget else floor_note(names))
    if not scores.on_budget and any(row["change_from_att"] is not None for row in scores.agents):
        print(SAME_STOP_NOTE)


def report(args: Args) -> None:
    """Turn results of the suite into one HTML page."""
    from ..suite.report import write_report

    for path in args.output, args.picture:
        options.check_writable(path, args)
    write_report(read_results(args.folders), args.output, args.picture)
    print(f"Wrote {args.output}")
