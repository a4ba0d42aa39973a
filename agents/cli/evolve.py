"""The evolve command, which the main help does not list."""

import math
import shlex
from pathlib import Path

import numpy as np
from tqdm import tqdm

from matching_gym import checks
from matching_gym.markets.sources import MarketSource

from ..evaluating.compiled_runs import run_compiled
from ..evaluating.evaluation import evaluate, worker_count
from ..evaluating.outcome import mean_interval
from ..legacy import evolution
from ..legacy.corrected import Corrected, save_corrections
from ..policies.agent import AgentLike
from . import options
from .options import Args
from .output import print_table

_MOST_GENERATIONS = 1_000_000
_STEP_LIMIT = 100_000


def add_commands(commands: options.Commands) -> None:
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
                play, args.rounds, generations, args.hidden, seed, threads, bar.update
            )
        command = shlex.join(["matching-gym", *args.words])
        save_corrections(args.output, weights, {"command": command})
        print(f"Wrote {args.output}; give it to --agents.")
    if args.episodes:
        unit = "Rounds" if args.rounds else "Samples"
        print(f"{unit} against stop-aware under verify, with paired 95% intervals.\n")
        print_table(_held_out_rows(args.output or args.agent, args.rounds, args.episodes))


def play(agent: Corrected, source: MarketSource, seed: int, episodes: int) -> tuple[float, float]:
    result = run_compiled(agent, source, seed, range(episodes), _STEP_LIMIT, 1, lambda _: None)
    return result.samples.mean(), result.stopping_times.mean()


def _held_out_rows(agent: AgentLike, rounds: bool, episodes: int) -> list[dict[str, str]]:
    """The change from `stop-aware` on each held-out market, and last their mean."""
    rows = []
    for name, market in evolution.HELD_OUT.items():
        for side in "one", "two":
            ours, teacher = (
                evaluate(rival, market, side == "two", 1e-3, "verify", episodes, rounds=rounds)
                for rival in (agent, "stop-aware")
            )
            changes = (ours.stopping_times - teacher.stopping_times) / teacher.stopping_times.mean()
            failures = ours.wrong.sum(), ours.truncated.sum()
            rows.append((f"{name}, {side}-sided", *mean_interval(changes), *failures))
    _, means, half_widths, errors, truncated = zip(*rows, strict=True)
    spread = math.hypot(*half_widths) / len(rows)
    rows.append(("mean", float(np.mean(means)), spread, sum(errors), sum(truncated)))
    return [
        {
            "held-out market": name,
            "change": f"{change:+.1%} ± {half_width:.1%}",
            "errors": str(wrong),
            "truncated": str(cut_short),
        }
        for name, change, half_width, wrong, cut_short in rows
    ]
