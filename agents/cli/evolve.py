"""The evolve command."""

import shlex
from pathlib import Path
from typing import Any

from tqdm import tqdm

from matching_gym import checks

from ..evaluating.evaluation import worker_count
from ..legacy import evolution
from ..legacy.corrected import save_corrections
from . import options
from .options import Args
from .output import print_table

_MOST_GENERATIONS = 1_000_000


def add_commands(commands: Any) -> None:
    parser = options.add_command(commands, evolve)
    add = parser.add_argument
    add("--output", type=Path, help="the JSON file to write; without it, only judge")
    add("--agent", default="learned", help="whom to judge without --output (default: learned)")
    add("--rounds", action="store_true", help="for rounds, not samples")
    add("--hidden", action="store_true", help="train hidden units too, not only the linear terms")
    add("--generations", type=int, default=150, help="default: %(default)s")
    add("--seed", type=int, default=0, help="default: 0")
    add("--episodes", type=int, default=1000, help="for each held-out setting; 0 skips them")
    options.add_effort_options(parser)
    options.add_overwrite_option(parser)


def evolve(args: Args) -> None:
    """Train the corrections that `learned` makes to stop-aware, and judge them."""
    options.check_writable(args.output, args)
    if args.output and args.output.suffix != ".json":
        raise ValueError(f"--output must be a .json file, not {args.output}")
    generations = checks.whole("--generations", args.generations, most=_MOST_GENERATIONS)
    seed = checks.whole("--seed", args.seed, 0)
    checks.whole("--episodes", args.episodes, 0, checks.MAX_EPISODES)
    if args.output:
        with tqdm(total=generations, unit="generation", disable=args.quiet) as bar:
            threads = worker_count(args.workers)
            weights = evolution.evolve(
                args.rounds, generations, args.hidden, seed, threads, bar.update
            )
        save_corrections(
            args.output, weights, {"command": shlex.join(["matching-gym", *args.words])}
        )
        print(f"Wrote {args.output}; give it to --agents.")
    if args.episodes:
        unit = "Rounds" if args.rounds else "Samples"
        print(f"{unit} against stop-aware under verify, with paired 95% intervals.\n")
        rows = evolution.judge(args.output or args.agent, args.rounds, args.episodes)
        print_table(
            [
                {
                    "held-out market": row["market"],
                    "change": f"{row['change']:+.1%} ± {row['half_width']:.1%}",
                }
                | {key: str(row[key]) for key in ("errors", "truncated")}
                for row in rows
            ]
        )
