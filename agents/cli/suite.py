"""The commands of the suite: benchmark and report."""

import dataclasses
import functools
from collections.abc import Sequence
from pathlib import Path

from matching_gym.core.stopping import PROVEN_RULES
from matching_gym.suite import SUITE_VERSION, TRACKS

from ..loading import RIVALS, is_model_path
from ..suite import tables
from ..suite.results import RIVALS_FOLDER, Results, read_results
from ..suite.running import run_suite
from ..suite.scoring import Scores, score_results
from . import options
from .options import Args, Commands
from .output import print_json, print_table, printable

_FOLDER = Path("results")
_PRESETS = {"standard": 200, "quick": 20}


def add_commands(commands: Commands) -> None:
    parser = options.add_command(commands, benchmark)
    add = parser.add_argument
    add("--output", type=Path, default=_FOLDER, help="the same folder resumes (default: results)")
    options.add_agent_option(parser)
    options.add_policy_options(parser)
    add(
        "--method",
        nargs="+",
        action="append",
        default=[],
        metavar=("NAME", "RUN"),
        help="a name, and then several training runs that get one score; it may be repeated",
    )
    add(
        "--max-steps",
        type=int,
        help="cut episodes off here, and count those as failures (default: each task's own limit)",
    )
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


def _read_methods(args: Args) -> dict[str, str | list[str]]:
    methods: dict[str, str | list[str]] = {name: name for name in options.read_agents(args)}
    for name, *runs in args.method:
        if name in methods or not runs or is_model_path(name) and Path(name).is_file():
            raise ValueError(f"--method takes a new name and then its runs, not {name} {runs}")
        methods[name] = options.split_commas(runs)
    return methods


def _with_rivals(folders: Sequence[Path]) -> Results:
    """The rivals that `benchmark` added are in a folder inside its own."""
    inner = (folder / RIVALS_FOLDER for folder in folders)
    return read_results(folders, [own for own in inner if (own / "episodes.csv").exists()])


def _print_scores(results: Results, scores: Scores) -> None:
    settings, track = results.settings, results.track
    print(
        f"Suite version {SUITE_VERSION}, {settings['track']} track, rule {settings['stopping']}, "
        f"{len(settings['tasks'])} of {len(track)} tasks, {settings['episodes']} episodes each, "
        "95% intervals. Lower is better.\n"
    )
    print_table(tables.leaderboard(scores))
    score = tables.BUDGET_SCORE if scores.on_budget else "mean samples over the lower-bound floor"
    print(f"\nThe score is {score}, as a geometric mean over tasks.")
    is_paired = any(row["change_from_att"] is not None for row in scores.agents)
    notes = (
        tables.BUDGET_NOTE if scores.on_budget else tables.floor_note(track, settings["tasks"]),
        tables.SAME_STOP_NOTE * (is_paired and not scores.on_budget),
        tables.ANSWER_NOTE * tables.has_own_answers(scores.agents),
        printable(tables.bound_note(settings["bounds"])),
    )
    print(*filter(None, notes), sep="\n")
    if settings["runs"]:
        print()
        print_table(tables.method_table(scores))
        print(f"\n{tables.METHOD_NOTE}")


def benchmark(args: Args) -> None:
    """Run the standard suite, or resume it, and print the scores."""
    methods, rule = _read_methods(args), args.stopping or TRACKS[args.track].stopping
    run = functools.partial(
        run_suite,
        tasks=args.tasks and options.split_commas(args.tasks),
        episodes=_PRESETS[args.preset] if args.episodes is None else args.episodes,
        workers=args.workers,
        scheduler=args.scheduler,
        progress=not args.quiet,
        stopping=rule,
        track=args.track,
    )
    own = options.read_policy_options(args) | {"max_episode_steps": args.max_steps}
    scores = run(methods, args.output, overwrite=args.overwrite, **own)
    if args.json:
        head = {"suite_version": SUITE_VERSION, "track": args.track, "rule": rule}
        return print_json(head | dataclasses.asdict(scores))
    if rivals := options.missing_rivals(args, methods, ("att", *RIVALS)):
        run(rivals, args.output / RIVALS_FOLDER)
    results = (_with_rivals if rivals else read_results)([args.output])
    _print_scores(results, score_results(results) if rivals else scores)


def report(args: Args) -> None:
    """Turn results of the suite into one HTML page."""
    from ..suite.report import write_report

    for path in args.output, args.picture:
        options.check_writable(path, args)
    write_report(_with_rivals(args.folders), args.output, args.picture)
    print(f"Wrote {args.output}")
