"""Options that several commands share."""

import argparse
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from matching_gym.envs.registration import DEFAULT_STEP_LIMIT
from matching_gym.problem import SETTINGS, Problem
from matching_gym.suite import TRACKS

from ..loading import (
    AGENT_NAMES,
    RIVALS,
    TRAINED_NAMES,
    WEIGHT_TRACKERS,
    is_model_path,
    is_users_policy,
    resolve,
)

Args = argparse.Namespace
Parser = argparse.ArgumentParser
Commands: TypeAlias = "argparse._SubParsersAction[Parser]"


def add_command(commands: Commands, run: Callable[[Args], None]) -> Parser:
    """A command with the name and the docstring of `run`."""
    parser = commands.add_parser(run.__name__, help=run.__doc__, description=run.__doc__)
    parser.set_defaults(run=run)
    return parser


def add_problem_options(
    parser: Parser, side: str, both: bool = False, without: Sequence[str] = ()
) -> None:
    """`--side`, and a flag for each other setting that `Problem` declares."""
    add = parser.add_argument_group("problem").add_argument
    sides = ["one", "two", "both"][: 2 + both]
    add("--side", choices=sides, default=side, help="how many sides learn (default: %(default)s)")
    for name, about in SETTINGS.items():
        if (option := dict(about["option"])) and name not in without:
            option["help"] += " (default: %(default)s)"
            flags = (f"--{flag}" for flag in (name, option.pop("alias", None)) if flag)
            add(*flags, default=getattr(Problem, name), **option)


def read_settings(args: Args) -> dict[str, Any]:
    """The settings that this command has flags for."""
    return {name: getattr(args, name) for name in SETTINGS if hasattr(args, name)}


def read_sides(args: Args) -> list[bool]:
    return {"one": [False], "two": [True], "both": [False, True]}[args.side]


def add_agent_option(
    parser: Parser, default: Sequence[str] = ("att", "top-two", "uniform")
) -> None:
    parser.add_argument(
        "--agents",
        nargs="+",
        default=default,
        metavar="AGENT",
        help=f"{', '.join(AGENT_NAMES)}, all, module:object, or a saved model's path "
        f"(default: {' '.join(default)})",
    )


def add_policy_options(parser: Parser) -> None:
    add = parser.add_argument
    add(
        "--wrappers",
        nargs="+",
        metavar="WRAPPER",
        help="those of your policies, innermost first: names in matching_gym.wrappers, or "
        "module:object. Give both FlatAction and SeatBySeat to play samples and rounds",
    )
    add("--stochastic", action="store_true", help="let models sample their actions")
    add(
        "--no-rivals",
        action="store_true",
        help=f"do not add {' and '.join(RIVALS)} to a table that shows a learned policy",
    )


def split_commas(words: Sequence[str]) -> list[str]:
    """Lists may be separated by commas as well as by spaces."""
    parts = [
        part for word in words for part in ([word] if Path(word).exists() else word.split(","))
    ]
    return list(dict.fromkeys(parts))


def read_agents(args: Args) -> list[str]:
    """`all` leaves out those that cannot play the run or would only repeat `stop-aware`, and
    `graph`, which is far slower than the rest."""
    track = TRACKS.get(getattr(args, "track", ""))
    has_rounds = track.has_rounds if track else getattr(args, "rounds", False)
    left_out = ["graph"] if has_rounds else ["graph", "spreading"]
    if has_rounds or getattr(args, "goal", "stable") != "stable":
        left_out += WEIGHT_TRACKERS
    every = [name for name in AGENT_NAMES if name not in left_out]
    names = [n for name in split_commas(args.agents) for n in (every if name == "all" else [name])]
    for name in names:
        resolve(name)
    return list(dict.fromkeys(names))


def read_policy_options(args: Args) -> dict[str, Any]:
    """Arguments for `evaluate` and `run_suite`."""
    wrappers = args.wrappers and [name for word in args.wrappers for name in word.split(",")]
    return {"wrappers": wrappers, "deterministic": not args.stochastic}


def missing_rivals(
    args: Args, agents: Collection[str], rivals: Sequence[str] = RIVALS
) -> list[str]:
    """Those to add beside a learned policy. JSON is for programs, and has only what was asked."""
    is_learned = getattr(args, "method", None) or any(
        name in TRAINED_NAMES or is_model_path(name) or is_users_policy(name) for name in agents
    )
    is_added = is_learned and not (args.json or args.no_rivals)
    return [name for name in rivals if is_added and name not in agents]


def add_run_options(parser: Parser, episodes: int) -> None:
    add = parser.add_argument
    add("--episodes", type=int, default=episodes, help="default: %(default)s")
    add("--seed", type=int, default=0, help="default: 0")
    add(
        "--max-steps",
        type=int,
        default=DEFAULT_STEP_LIMIT,
        help="the step limit (default: %(default)s)",
    )
    add_effort_options(parser)


def add_effort_options(parser: Parser) -> None:
    parser.add_argument("--workers", type=int, help="default: one for each core")
    parser.add_argument("--quiet", action="store_true", help="no progress bar")


def read_run_options(args: Args) -> dict[str, Any]:
    """Arguments for `evaluate`."""
    return {
        "episodes": args.episodes,
        "seed": args.seed,
        "workers": args.workers,
        "max_episode_steps": args.max_steps,
    }


def add_json_option(parser: Parser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON in place of a table")


def add_overwrite_option(parser: Parser) -> None:
    parser.add_argument("--overwrite", action="store_true", help="replace earlier output")


def check_writable(path: Path | None, args: Args) -> None:
    if path and path.exists() and not args.overwrite:
        raise ValueError(f"{path} exists; choose another name or add --overwrite")
    if path and not path.parent.is_dir():
        raise ValueError(f"cannot write {path}: its folder does not exist")
