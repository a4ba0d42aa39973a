"""The experiment command: a live experiment, run from spreadsheets."""

import argparse
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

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
from .market_options import (
    add_hint_options,
    add_reading_options,
    print_account,
    read_reading,
    read_seats,
    refuse,
)
from .options import Args, Commands, Parser
from .output import print_table
from .study_status import basis_of, print_status, status_lines

Result = TypeVar("Result")
_TURNOVER = "add_players", "remove_players", "add_arms", "remove_arms"
_FOR_PREFERENCES = "columns", "unranked"
_PROGRAMME = "planned_rounds", "repeats", "player_hints", "arm_hints", "hint_values"
_SEVERAL: dict[str, Any] = {"nargs": "+", "action": "extend", "default": []}
_COUPLES: dict[str, Any] = {"nargs": 2, "action": "append", "default": []}


def _add_programme_options(parser: Parser) -> None:
    add = parser.add_argument_group("a short programme").add_argument
    add("--planned-rounds", type=int, metavar="N", help="choose so many for the best estimate")
    add(
        "--repeats", action=argparse.BooleanOptionalAction, help="whether a pair may be tried twice"
    )
    add("--fix", **_COUPLES, metavar=("PLAYER", "ARM"), help="a final place that is settled")
    add("--least", **_COUPLES, metavar=("ARM", "PLAYERS"), help="how many it needs in the end")
    add_hint_options(add)


def _numbers(couples: list[list[str]]) -> dict[str, Any]:
    return {arm: int(n) if n.isdecimal() else n for arm, n in couples}


def _read_programme(args: Args) -> dict[str, Any]:
    """The arguments that were given. Options for tables of preferences are refused without one."""
    if not args.arm_ranks:
        refuse(args, ["values"], "--arm-ranks; for hints, give --hint-values")
    if not (args.arm_ranks or args.player_hints or args.arm_hints):
        refuse(args, _FOR_PREFERENCES, "--arm-ranks and hints")
    if len(fixed := dict(args.fix)) < len(set(map(tuple, args.fix))):
        raise ValueError("--fix gives a player two places")
    given = {name: getattr(args, name) for name in _PROGRAMME}
    given["fixed"] = dict.fromkeys(getattr(args, "unfix", ())) | fixed or None
    given["least"] = _numbers(args.least) or None
    return {name: value for name, value in given.items() if value is not None}


def add_commands(commands: Commands) -> None:
    about = "Plan a live experiment, and run it from spreadsheets."
    parent = commands.add_parser("experiment", help=about, description=about)
    steps = parent.add_subparsers(title="subcommands", metavar="SUBCOMMAND", required=True)
    planning.add_command(steps)
    runs = create, ask, tell, status, report, trials, correct, discard, end, cancel, change
    parsers = {run: options.add_command(steps, run) for run in runs}
    for parser in parsers.values():
        parser.add_argument("file", type=Path, help="the experiment, as JSON")
    for run in create, change, tell:
        add_reading_options(parsers[run], one_table=run is tell)
    parsers[ask].add_argument("--encoding", help="of a sheet that is there already")
    parsers[ask].add_argument("--decimal", choices=[".", ","], metavar="MARK", help=". or ,")
    for run in create, ask, status, report, trials:
        options.add_overwrite_option(parsers[run])
    for run in create, change:
        add = parsers[run].add_argument
        add("--arm-ranks", metavar="FILE", help="one-sided, the arms' ranks or ranked lists")
        add("--acceptable", metavar="FILE", help="a table of players by arms, with 1 or 0")
        add("--bounds", type=float, nargs=2, metavar=("LOW", "HIGH"), help="of the ratings")
        _add_programme_options(parsers[run])

    add = parsers[create].add_argument
    add("--players", required=True, metavar="FILE", help="a table of the players' names")
    add("--arms", required=True, metavar="FILE", help="the arms' names, and perhaps capacities")
    add("--capacities", nargs="+", metavar="SEATS", help="a file of arms and seats, or the numbers")
    add("--family", choices=FAMILIES, help="default: bounded with --bounds, or else gaussian")
    add("--sigma", type=float, help="of Gaussian rewards")
    add("--agent", default="stop-aware", help="who picks the trials: a name, or module:object")
    options.add_problem_options(parsers[create], "one")
    parsers[create].set_defaults(stopping="verify2")

    parsers[ask].add_argument("path", metavar="sheet", type=Path, help="the .csv or .xlsx to write")
    parsers[ask].add_argument("--trials", type=int, help="at most so many new ones")
    for name, who in ("absent", "PLAYER"), ("closed", "ARM"):
        parsers[ask].add_argument(f"--{name}", **_SEVERAL, metavar=who, help="for this round")
    parsers[report].add_argument("path", metavar="workbook", type=Path, help="the .xlsx to write")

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
        add(f"--{name.replace('_', '-')}", **_SEVERAL, metavar="NAME")
    add("--unfix", **_SEVERAL, metavar="PLAYER", help="free a fixed placement")
    add("--epsilon", type=float, help="another tolerance")
    add("--seats", **_COUPLES, metavar=("ARM", "SEATS"), help="a new arm has 1")

    parsers[discard].add_argument("trials", type=int, nargs="+", metavar="TRIAL", help="by number")
    parsers[trials].add_argument("--save", type=Path, help="write them as .csv or .xlsx")
    for run in end, cancel:
        about = "or a trial's number (default: all)"
        parsers[run].add_argument("pair", nargs="*", metavar="PLAYER ARM", help=about)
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
    programme, hints = _read_programme(args), [args.player_hints, args.arm_hints]
    if not (args.arm_ranks or args.acceptable):
        refuse(args, ["allow_missing"], "--arm-ranks")
    if not (args.arm_ranks or any(hints)):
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
            **programme,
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
    tables = [args.players, args.arms, args.arm_ranks, args.acceptable, read_seats(args), *hints]
    note_other_sheets(tables, reading, [*players.names, *arms.names])
    print_account(experiment.account, args)
    problem = experiment.problem
    print(
        f"The study has {counted(problem.players, 'player')}, and {counted(problem.arms, 'arm')} "
        f"with {counted(problem.seating.capacities.sum(), 'seat')}. "
        f"It certifies at δ = {problem.delta:g} and ε = {problem.epsilon:g}."
    )
    if not problem.epsilon and experiment.programme.repeats:
        print("With ε = 0, a near tie can put a certificate out of reach; --epsilon sets it.")


def ask(args: Args) -> None:
    """Write the next round as a sheet to fill in, with any trials that are still pending."""
    _check_output(args.path, args)

    def send(experiment: Experiment) -> tuple[Typed, int, int]:
        typed = experiment.typed_in(args.path, _reading(args))
        experiment.mark_sheets()
        return (
            typed,
            experiment.running,
            len(experiment.ask_batch(args.trials, absent=args.absent, closed=args.closed)),
        )

    experiment, (typed, running, new) = _change(args.file, send)
    if typed.has_more:
        _keep(args.path)
    experiment.write_sheet(args.path, typed.pending)
    print(f"Wrote {counted(len(experiment.pending), 'trial')} to {args.path}, {new} of them new.")
    if running:
        print(f"Earlier trials still hold {counted(running, 'seat')}, which `end` would free.")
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
    if tally.halves:
        done += f" Kept {counted(tally.halves, 'rating')} without the other side's."
    if tally.repeated:
        done += f" Left out {tally.repeated}, as already told or cancelled."
    if tally.differing:
        done += f" Left out {tally.differing}, as different from what was told."
    if args.past and args.id_column is None and tally.repeated + tally.differing:
        done += " If they are other trials that only look alike, add --as-new."
    _report(experiment, done + f" Corrected {tally.corrected}." * args.correct)


def end(args: Args) -> None:
    """Free the seats of trials that are over, while their ratings are awaited."""
    ended = _change(args.file, lambda own: own.close(args.pair, has_ended=True))[1]
    print(f"Ended {counted(ended, 'trial')}. Each stays pending until it is rated or cancelled.")


def cancel(args: Args) -> None:
    """Give up on one pending trial, or on all. The estimate keeps any one side's rating."""
    cancelled = _change(args.file, lambda own: own.close(args.pair, has_ended=False))[1]
    print(f"Cancelled {counted(cancelled, 'trial')}.")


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
    """Change the people, the seats, the hints, the rules, the tolerance or the scale."""
    given = {
        name: getattr(args, name) for name in (*_TURNOVER, "arm_ranks", "acceptable", "bounds")
    }
    given |= {"seats": _numbers(args.seats), "epsilon": args.epsilon} | _read_programme(args)
    if all(value in (None, [], {}) for value in given.values()):
        raise ValueError("give something to change; --help lists what can be")
    refuse(args, ["seats_column"], "a table of seats; here, give --seats ARM SEATS")
    if not (args.arm_ranks or args.acceptable or args.player_hints or args.arm_hints):
        refuse(args, USER_OPTIONS, "--arm-ranks and hints")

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


def report(args: Args) -> None:
    """Write a workbook of the places, the rosters, the estimated means and the reasons."""
    if args.path.suffix.lower() != ".xlsx":
        raise ValueError(f"the report is a workbook, so its name must end in .xlsx: {args.path}")
    _check_output(args.path, args)
    experiment = Experiment.load(args.file)
    guess = experiment.estimate()
    if args.path.exists():  # someone may have written in it
        print(f"The earlier {args.path} is kept as {keep_copy(args.path)}.", file=sys.stderr)
    summary = filter(None, map(str.strip, status_lines(experiment, guess, forecasts=False)))
    experiment.write_report(args.path, guess, summary)
    print(
        f"Wrote the {'certified matching' if experiment.certified else 'estimate'} to {args.path}."
    )
