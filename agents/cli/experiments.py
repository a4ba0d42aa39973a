"""The experiment command: a live experiment, run from spreadsheets."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from matching_gym import checks
from matching_gym.core.families import FAMILIES
from matching_gym.files.constraints import has_capacities, read_names
from matching_gym.files.options import ReadOptions
from matching_gym.files.writing import write_csv

from ..live.guarding import ChangedFile
from ..live.sheets import SheetExperiment as Experiment
from . import options
from .market_options import read_seats
from .options import Args
from .output import print_json, print_table, printable

Result = TypeVar("Result")
_MOST_ROWS = 40


def add_commands(commands: Any) -> None:
    about = "Run a live experiment from spreadsheets."
    parent = commands.add_parser("experiment", help=about, description=about)
    steps = parent.add_subparsers(title="steps", metavar="STEP", required=True)
    parsers = {run: options.add_command(steps, run) for run in (create, ask, tell, cancel, status)}
    for parser in parsers.values():
        parser.add_argument("file", type=Path, help="the experiment, as JSON")
    for run in create, tell:
        parsers[run].add_argument("--encoding", help="of the tables, such as cp1250")
        parsers[run].add_argument("--decimal", choices=[".", ","], metavar="MARK", help=". or ,")
    for run in create, ask, status:
        options.add_overwrite_option(parsers[run])

    add = parsers[create].add_argument
    add("--players", required=True, metavar="FILE", help="a table of the players' names")
    add("--arms", required=True, metavar="FILE", help="the arms' names, and perhaps capacities")
    add("--capacities", nargs="+", metavar="SEATS", help="a file of arms and seats, or the numbers")
    add("--arm-ranks", metavar="FILE", help="one-sided, the arms' ranks or ranked lists")
    add("--acceptable", metavar="FILE", help="a table of players by arms, with 1 or 0")
    add("--family", choices=FAMILIES, help="default: bounded with --bounds, or else gaussian")
    add("--bounds", type=float, nargs=2, metavar=("LOW", "HIGH"), help="of the ratings")
    add("--sigma", type=float, help="of Gaussian rewards")
    add("--agent", default="stop-aware", help="who picks the trials: a name, or module:object")
    options.add_problem_options(parsers[create], "one")
    parsers[create].set_defaults(stopping="verify2")

    parsers[ask].add_argument("sheet", type=Path, help="the CSV to write")
    parsers[ask].add_argument("--trials", type=int, help="at most so many new ones")
    parsers[tell].add_argument("sheet", type=Path, help="the filled sheet, as CSV or xlsx")
    parsers[cancel].add_argument("pair", nargs="*", metavar="PLAYER ARM", help="default: all")
    parsers[status].add_argument("--save", type=Path, help="write the recommendation as CSV")
    parsers[status].add_argument("--sigma", type=float, help="restate sigma first")
    options.add_json_option(parsers[status])


def _change(path: Path, edit: Callable[[Experiment], Result]) -> tuple[Experiment, Result]:
    """Nothing is reported until it is saved. If another process saved first, it starts over."""
    while True:
        experiment = Experiment.load(path)
        result = edit(experiment)
        try:
            experiment.save(path)
        except ChangedFile:
            continue
        return experiment, result


def create(args: Args) -> None:
    """Start an experiment from tables of names."""
    options.check_writable(args.file, args)
    reading = ReadOptions(args.encoding, args.decimal)
    family = args.family or ("bounded" if args.bounds else "gaussian")
    if family == "gaussian" and args.sigma is None:
        raise ValueError("give --bounds LOW HIGH for ratings, or --sigma for Gaussian rewards")
    players, arms = read_names(args.players, 0, reading), read_names(args.arms, 1, reading)
    if not args.capacities and has_capacities(args.arms, reading):
        args.capacities = [args.arms]
    experiment = Experiment(
        players,
        arms,
        args.side == "two",
        arm_ranks=args.arm_ranks,
        family=family,
        sigma=args.sigma,
        bounds=args.bounds,
        capacities=read_seats(args, arms),
        acceptable=args.acceptable,
        agent=args.agent,
        **options.read_settings(args),
    )
    experiment.save(args.file)
    seats = experiment.problem.seating.capacities.sum()
    print(printable(f"{len(players)} players ({checks.listing(players, 5)})."))
    print(printable(f"{len(arms)} arms ({checks.listing(arms, 5)}), with {seats} seats."))


def ask(args: Args) -> None:
    """Write the next round as a sheet to fill in, with any trials that are still pending."""
    options.check_writable(args.sheet, args)
    if args.sheet.resolve() == args.file.resolve():
        raise ValueError("the sheet cannot be the experiment's own file")
    experiment, new = _change(args.file, lambda experiment: experiment.ask_batch(args.trials))
    experiment.write_sheet(args.sheet)
    print(f"Wrote {len(experiment.pending)} trials to {args.sheet}, {len(new)} of them new.")


def tell(args: Args) -> None:
    """Take a sheet back. Rows left blank stay pending, and rows already told are left out."""
    reading = ReadOptions(args.encoding, args.decimal)
    experiment, (told, old) = _change(args.file, lambda own: own.take_sheet(args.sheet, reading))
    verdict = "yes" if experiment.certified else "no"
    print(f"Recorded {told} trials; {old} were already told or cancelled.")
    print(f"{len(experiment.pending)} are pending. Certified: {verdict}.")


def cancel(args: Args) -> None:
    """Give up on one pending trial, or on all."""
    if len(args.pair) not in (0, 2):
        raise ValueError("give a player and an arm, or nothing to cancel every pending trial")

    def drop(experiment: Experiment) -> int:
        pairs = [args.pair] if args.pair else experiment.pending
        for pair in pairs:
            experiment.cancel(*pair)
        return len(pairs)

    print(f"Cancelled {_change(args.file, drop)[1]} trials.")


def status(args: Args) -> None:
    """Show the recommendation, whether it is certified, what is open, and the rounds left."""
    options.check_writable(args.save, args)
    if args.sigma is not None:
        _change(args.file, lambda experiment: experiment.restate_sigma(args.sigma))
    experiment = Experiment.load(args.file)
    names = "certified", "withheld", "samples", "recommendation", "open_challenges", "pending"
    found = {name: getattr(experiment, name) for name in names}
    left = experiment.rounds_left()
    if args.save:
        write_csv(args.save, [("player", "arm"), *found["recommendation"].items()])
    if args.json:
        return print_json(found | {"rounds_left": left})
    verdict = "Certified" if found["certified"] else "Not certified"
    print(f"{verdict} at δ = {experiment.problem.delta:g}, after {found['samples']} trials.")
    if found["withheld"]:
        print(printable(f"Withheld: {found['withheld']}."))
    elif not found["certified"]:
        still_open = [f"{player} with {arm}" for player, arm in found["open_challenges"]]
        print(
            printable(
                f"{len(still_open)} pairs might still block: {checks.listing(still_open, 5)}."
            )
        )
        forecast = (
            "It is too early for a forecast"
            if left is None
            else f"Very roughly {left} rounds are left"
        )
        print(f"{forecast}. {len(found['pending'])} trials are pending.")
    rows = [
        {"player": str(p), "arm": "" if a is None else str(a)}
        for p, a in found["recommendation"].items()
    ]
    print()
    print_table(rows[:_MOST_ROWS], text_columns=2)
    if rows[_MOST_ROWS:]:
        print(f"... and {len(rows) - _MOST_ROWS} more, which --save FILE.csv lists")
