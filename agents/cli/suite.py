"""The commands of the suite: benchmark and report."""

import dataclasses
from pathlib import Path

from matching_gym.core.stopping import PROVEN_RULES
from matching_gym.suite import SUITE_VERSION, TRACKS

from ..suite.results import read_results
from ..suite.running import run_suite
from ..suite.scoring import BUDGET_NOTE, BUDGET_SCORE, SAME_STOP_NOTE, floor_note, leaderboard
from . import options
from .options import Args, Commands
from .output import print_json, print_table

_FOLDER = Path("results")
_PRESETS = {"standard": 200, "quick": 20}


def add_commands(commands: Commands) -> None:
    parser = options.add_command(commands, benchmark)
    add = parser.add_argument
    add("--output", type=Path, default=_FOLDER, help="the same folder resumes (default: results)")
    options.add_agent_option(parser)
    add("--preset", choices=_PRESETS, default="standard", help="200 episodes a task, or 20")
    add("--quick", dest="preset", action="store_const", const="quick", help="the quick preset")
    add("--episodes", type=int, help="for each task, in place of the preset's")
    add("--track", choices=TRACKS, default="standard", help="default: %(default)s")
    listed = "; ".join(f"{track}: {', '.join(tasks)}" for track, tasks in TRACKS.items())
    add("--tasks", nargs="+", metavar="TASK", help=f"default: all of the track's. {listed}")
    stops = ", ".join(f"{track.stopping} for {name}" for name, track in TRACKS.items())
    add("--stopping", "--rule", choices=PROVEN_RULES, help=f"default: {stops}")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler, not on local cores")
    options.add_effort_options(parser)
    options.add_overwrite_option(parser)
    options.add_json_option(parser)

    parser = options.add_command(commands, report)
    add = parser.add_argument
    add("folders", type=Path, nargs="*", default=[_FOLDER], help="default: results")
    add("--output", type=Path, default=Path("report.html"), help="default: report.html")
    add("--picture", type=Path, metavar="FILE", help="also save the plot of scores by itself")
    options.add_overwrite_option(parser)


def benchmark(args: Args) -> None:
    """Run the standard suite, or resume it, and print the scores."""
    episodes = _PRESETS[args.preset] if args.episodes is None else args.episodes
    track = TRACKS[args.track]
    rule = args.stopping or track.stopping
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
    if args.json:
        head = {"suite_version": SUITE_VERSION, "track": args.track, "rule": rule}
        return print_json(head | dataclasses.asdict(scores))
    names = list(dict.fromkeys(row["task"] for row in scores.tasks))
    print(
        f"Suite version {SUITE_VERSION}, {args.track} track, rule {rule}, "
        f"{len(names)} of {len(track)} tasks, {episodes} episodes each, "
        "95% intervals. Lower is better.\n"
    )
    print_table(leaderboard(scores))
    score = BUDGET_SCORE if scores.on_budget else "mean samples over the lower-bound floor"
    print(f"\nThe score is {score}, as a geometric mean over tasks.")
    print(BUDGET_NOTE if scores.on_budget else floor_note(track, names))
    if not scores.on_budget and any(row["change_from_att"] is not None for row in scores.agents):
        print(SAME_STOP_NOTE)


def report(args: Args) -> None:
    """Turn results of the suite into one HTML page."""
    from ..suite.report import write_report

    for path in args.output, args.picture:
        options.check_writable(path, args)
    write_report(read_results(args.folders), args.output, args.picture)
    print(f"Wrote {args.output}")
