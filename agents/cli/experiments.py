"""The experiment command: a live experiment, run from spreadsheets."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from matching_gym.checks import counted, listing
from matching_gym.core.families import FAMILIES
from matching_gym.errors import ChangedFile
from matching_gym.files.market_tables import check_named_columns
from matching_gym.files.options import ReadOptions
from matching_gym.files.table import MissingName
from matching_gym.files.template import Template
from matching_gym.files.writing import Rows, check_table_name, write_table
from matching_gym.markets.reading import note_other_sheets

from ..study.intake import Intake
from ..study.participants import USER_OPTIONS, note_members, own_seats, read_members
from ..study.sheets import SheetExperiment as Experiment
from ..study.sheets import Typed, holds_more_than, holds_trials, keep_copy
from ..study.trials import REWARD_NAMES
from . import options, planning
from .market_options import add_reading_options, print_account, read_reading, read_seats, refuse
from .options import Args, Commands
from .output import print_table
from .study_status import basis_of, print_status

Result = TypeVar("Result")
_TURNOVER = "add_players", "remove_players", "add_arms", "remove_arms"
_FOR_RANKS = "values", "columns", "unranked"


def add_commands(commands: Commands) -> None:
    about = "Plan a live experiment, and run it from spreadsheets."
    parent = commands.add_parser("experiment", help=about, description=about)
    steps = parent.add_subparsers(title="subcommands", metavar="SUBCOMMAND", required=True)
    planning.add_command(steps)
    runs = create, ask, tell, status, trials, correct, discard, cancel, change
    parsers = {run: options.add_command(steps, run) for run in runs}
    for parser in parsers.values():
        parser.add_argument("file", type=Path, help="the experiment, as JSON")
    for run in create, change, tell:
        add_reading_options(parsers[run], one_table=run is tell)
    parsers[ask].add_argument("--encoding", help="of a sheet that is there already")
    parsers[ask].add_argument("--decimal", choices=[".", ","], metavar="MARK", help=". or ,")
    for run in create, ask, status, trials:
        options.add_overwrite_option(parsers[run])
    for run in create, change:
        add = parsers[run].add_argument
        add("--arm-ranks", metavar="FILE", help="one-sided, the arms' ranks or ranked lists")
        add("--acceptable", metavar="FILE", help="a table of players by arms, with 1 or 0")

    add = parsers[create].add_argument
    add("--players", required=True, metavar="FILE", help="a table of the players' names")
    add("--arms", required=True, metavar="FILE", help="the arms' names, and perhaps capacities")
    add("--capacities", nargs="+", metavar="SEATS", help="a file of arms and seats, or the numbers")
    add("--family", choices=FAMILIES, help="default: bounded with --bounds, or else gaussian")
    add("--bounds", type=float, nargs=2, metavar=("LOW", "HIGH"), help="of the ratings")
    add("--sigma", type=float, help="of Gaussian rewards")
    add("--agent", default="stop-aware", help="who picks the trials: a name, or module:object")
    options.add_problem_options(parsers[create], "one")
    parsers[create].set_defaults(stopping="verify2")

    parsers[ask].add_argument("path", metavar="sheet", type=Path, help="the .csv or .xlsx to write")
    parsers[ask].add_argument("--trials", type=int, help="at most so many new ones")

    add = parsers[tell].add_argument
    add("path", metavar="sheet", type=Path, help="the filled sheet, as CSV or xlsx")
    add("--correct", action="store_true", help="take its values for trials that were told")
    add("--unplanned", action="store_true", help="record other partners, and cancelled trials")
    add("--past", action="store_true", help="it is a table of trials from outside the rounds")
    add("--id-column", metavar="COLUMN", help="it is a log, with your own id for each trial")
    add("--as-new", action="store_true", help="rows that only look told or pending are new")

    add = parsers[correct].add_argument
    add("trial", type=int, help="its number")
    for side in "player", "arm":
        add(f"--{side}", metavar="NAME")
        add(f"--{side}-reward", type=float, metavar="REWARD")

    add = parsers[change].add_argument
    for name in _TURNOVER:
        add(f"--{name.replace('_', '-')}", nargs="+", action="extend", default=[], metavar="NAME")
    add(
        "--seats",
        nargs=2,
        action="append",
        default=[],
        metavar=("ARM", "SEATS"),
        help="a new arm has 1",
    )

    parsers[discard].add_argument("trials", type=int, nargs="+", metavar="TRIAL", help="by number")
    parsers[trials].add_argument("--save", type=Path, help="write them as .csv or .xlsx")
    parsers[cancel].add_argument("pair", nargs="*", metavar="PLAYER ARM", help="default: all")
    parsers[status].add_argument("--save", type=Path, help="write the matching as .csv or .xlsx")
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


def _reading(args: Args) -> ReadOptions:
    return ReadOptions(**read_reading(args))


def _check_output(path: Path | None, args: Args) -> None:
    if path and path.resolve() == args.file.resolve():
        raise ValueError("the sheet cannot be the experiment's own file")
    options.check_writable(path, args)
    if path:
        check_table_name(path)


def _keep(path: Path) -> None:
    copy = keep_copy(path)
    print(f"{path} held more than the study has, so it is kept as {copy}.", file=sys.stderr)


def _replace(path: Path, rows: Rows, any_rows: bool = False) -> None:
    if holds_more_than(path, rows, any_rows):
        _keep(path)
    write_table(path, rows)


def create(args: Args) -> None:
    """Start an experiment from tables of names."""
    options.check_writable(args.file, args)
    reading = _reading(args)
    family = args.family or ("bounded" if args.bounds else "gaussian")
    if family == "gaussian" and args.sigma is None:
        raise ValueError("give --bounds LOW HIGH for ratings, or --sigma for Gaussian rewards")
    players, arms = read_members(args.players, 0, reading), read_members(args.arms, 1, reading)
    if not args.arm_ranks:
        refuse(args, [*_FOR_RANKS, *["allow_missing"] * (not args.acceptable)], "--arm-ranks")
        check_named_columns(reading.sheets_read, reading)
    for source in {args.players, args.arms} - {args.arm_ranks}:
        if not args.acceptable and (template := Template.open(source, reading)):
            template.warn_of_unread_pairs()
    note_members(players, 0)
    if args.capacities:
        note_members(arms, 1)
    try:
        experiment = Experiment(
            players.names,
            arms.names,
            args.side == "two",
            arm_ranks=args.arm_ranks,
            family=family,
            sigma=args.sigma,
            bounds=args.bounds,
            capacities=read_seats(args)
            if args.capacities
            else own_seats(arms, len(players.names), bool(args.arm_ranks)),
            acceptable=args.acceptable,
            agent=args.agent,
            reading=reading,
            **options.read_settings(args),
        )
    except MissingName as error:  # the fault may be the columns that our names came from
        places = (f"{m.sheet.column_name(m.column)} in {m.sheet.source}" for m in (players, arms))
        raise MissingName(
            f"{error}. Mend a name that is misspelt or left out. The study's names are from "
            f"{' and '.join(places)}, and if those are the wrong columns, give --name-column"
        ) from error
    if holds_trials(args.file):
        _keep(args.file)
    experiment.save(args.file)
    tables = [args.players, args.arms, args.arm_ranks, args.acceptable, read_seats(args)]
    note_other_sheets(tables, reading, [*players.names, *arms.names])
    print_account(experiment.account, args)
    problem = experiment.problem
    print(
        f"The study has {counted(problem.players, 'player')}, and {counted(problem.arms, 'arm')} "
        f"with {counted(problem.seating.capacities.sum(), 'seat')}. "
        f"It certifies at δ = {problem.delta:g} and ε = {problem.epsilon:g}."
    )
    if not problem.epsilon:
        print("With ε = 0, a near tie can put a certificate out of reach; --epsilon sets it.")


def ask(args: Args) -> None:
    """Write the next round as a sheet to fill in, with any trials that are still pending."""
    _check_output(args.path, args)

    def send(experiment: Experiment) -> tuple[Typed, int]:
        typed = experiment.typed_in(args.path, _reading(args))
        experiment.mark_sheets()
        return typed, len(experiment.ask_batch(args.trials))

    experiment, (typed, new) = _change(args.file, send)
    if typed.has_more:
        _keep(args.path)
    experiment.write_sheet(args.path, typed.pending)
    print(f"Wrote {counted(len(experiment.pending), 'trial')} to {args.path}, {new} of them new.")
    if experiment.certified:
        print("The study is certified already, so it needs no more trials.")
    if typed.pending:
        print(f"It keeps what was typed for the trials {listing(typed.pending)}, not yet told.")


def _report(experiment: Experiment, done: str) -> None:
    verdict = "yes" if experiment.certified else "no"
    print(f"{done}\nPending trials: {len(experiment.pending)}. Certified: {verdict}.")


def tell(args: Args) -> None:
    """Take a sheet back. Rows left blank stay pending, and rows already told are left out."""
    is_log = args.past or args.id_column is not None
    if is_log and args.unplanned:
        raise ValueError("--unplanned is for a round's sheet, and not for --past or --id-column")
    if args.as_new and not is_log:
        raise ValueError("--as-new is for --past; a round's sheet is known by its trial numbers")
    refuse(args, ("labels", "keep", "unranked", "seats_column"), "tables of preferences or seats")
    how = {"as_new": args.as_new, "correct": args.correct, "unplanned": args.unplanned or is_log}

    def take(experiment: Experiment) -> Intake:
        return experiment.take_file(args.path, _reading(args), args.past, args.id_column, **how)

    experiment, tally = _change(args.file, take)
    print_account(experiment.account, args)
    done = f"Recorded {counted(tally.recorded, 'trial')}."
    if tally.repeated:
        done += f" Left out {tally.repeated}, as already told or cancelled."
    if tally.differing:
        done += f" Left out {tally.differing}, as different from what was told."
    if args.past and args.id_column is None and tally.repeated + tally.differing:
        done += " If they are other trials that only look alike, add --as-new."
    _report(experiment, done + f" Corrected {tally.corrected}." * args.correct)


def cancel(args: Args) -> None:
    """Give up on one pending trial, or on all."""
    if len(args.pair) not in (0, 2):
        raise ValueError("give a player and an arm, or nothing to cancel every pending trial")

    def drop(experiment: Experiment) -> int:
        pairs = [args.pair] if args.pair else experiment.pending
        for pair in pairs:
            experiment.cancel(*pair)
        return len(pairs)

    print(f"Cancelled {counted(_change(args.file, drop)[1], 'trial')}.")


def correct(args: Args) -> None:
    """Put right a trial that was told, or bring back one that was discarded."""
    parts = {name: getattr(args, name) for name in ("player", "arm", *REWARD_NAMES)}
    experiment, _ = _change(args.file, lambda own: own.correct(args.trial, **parts))
    _report(experiment, f"Corrected trial {args.trial}.")


def discard(args: Args) -> None:
    """Judge the study without some trials. Doing so for their outcome voids the guarantee."""
    experiment, _ = _change(args.file, lambda own: own.discard(*args.trials))
    done = f"Discarded {counted(len(set(args.trials)), 'trial')}."
    done += " The guarantee holds only if that was not for their outcome."
    _report(experiment, done)


def change(args: Args) -> None:
    """Let people join or leave, or change an arm's seats."""
    given = {name: getattr(args, name) for name in (*_TURNOVER, "arm_ranks", "acceptable")}
    given["seats"] = {arm: int(n) if n.isdecimal() else n for arm, n in args.seats}
    if not any(given.values()):
        raise ValueError("give something to change; --help lists what can be")
    refuse(args, ["seats_column"], "a table of seats; here, give --seats ARM SEATS")
    if not args.arm_ranks:
        refuse(args, _FOR_RANKS if args.acceptable else USER_OPTIONS, "--arm-ranks")

    def apply(experiment: Experiment) -> int:
        pending = len(experiment.pending)
        experiment.change(**given, reading=_reading(args))
        return pending - len(experiment.pending)

    experiment, cancelled = _change(args.file, apply)
    print_account(experiment.account, args)
    problem = experiment.problem
    seats = problem.seating.capacities[problem.allowed.any(axis=0)].sum()
    players = counted(len(experiment.recommendation), "player")
    done = f"The study now has {players}, and {counted(seats, 'seat')}."
    if cancelled:
        done += f" Cancelled {counted(cancelled, 'trial')} that can no longer run."
    _report(experiment, done)


def trials(args: Args) -> None:
    """List every trial, or write them to a file."""
    _check_output(args.save, args)
    experiment = Experiment.load(args.file)
    table = experiment.trials
    rows = table.astype(object).where(table.notna(), None).to_numpy().tolist()
    if args.save:
        _replace(args.save, [list(table), *rows])
        print(f"Wrote {counted(len(rows), 'trial')} to {args.save}.")
    elif rows:
        texts = [
            [f"{x:.12g}" if isinstance(x, float) else "" if x is None else str(x) for x in row]
            for row in rows
        ]
        print_table([dict(zip(table, row, strict=True)) for row in texts], len(rows[0]))
    else:
        print("The record has no trials yet.")
    if earlier := experiment.kept_as_totals:
        print(f"{earlier} more are from an earlier release, which kept only totals.")


def status(args: Args) -> None:
    """Show the certified matching, or else an estimate of the best one and of the rounds left."""
    _check_output(args.save, args)
    if args.sigma is not None:
        _change(args.file, lambda experiment: experiment.restate_sigma(args.sigma))
    experiment = Experiment.load(args.file)
    guess, basis = experiment.estimate(), basis_of(experiment)
    if args.save:
        rows = [(*pair, basis) for pair in guess.matching.items()]
        _replace(args.save, [("player", "arm", "basis"), *rows], any_rows=True)
    print_status(experiment, guess, args.json)
