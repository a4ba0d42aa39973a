"""The train command."""

import shlex
from pathlib import Path
from typing import Any

from matching_gym import PAPER_MEANS
from matching_gym.markets.sources import describe

from ..evaluating.evaluation import worker_count
from ..extras import require
from . import options
from .market_options import add_market_options, read_market
from .options import Args


def add_commands(commands: Any) -> None:
    parser = options.add_command(commands, train)
    add = parser.add_argument
    add("--output", type=Path, required=True, metavar="FOLDER", help="the same folder resumes")
    add(
        "--policy",
        choices=["equivariant", "mlp", "stock"],
        default="equivariant",
        help="mlp is SB3's network on the features, stock on the raw observation",
    )
    add("--steps", type=int, default=8_000_000, help="of PPO (default: %(default)s)")
    add("--imitation-steps", type=int, help="of the warm start (default: 1000000 if equivariant)")
    add("--seed", type=int, default=0, help="default: 0")
    options.add_effort_options(parser)
    options.add_problem_options(parser, "one")
    add_market_options(parser, default="random, with the paper's five means")


def train(args: Args) -> None:
    """Train a policy with PPO on freshly drawn markets."""
    require("rl", "train")
    from ..learned import training

    if not any(
        [args.market, args.players, args.table, args.size, args.gap, args.means, args.family]
    ):
        args.means = PAPER_MEANS
    env = {"market": describe(read_market(args, "random")[1]), "two_sided": args.side == "two"}
    env |= options.read_settings(args)
    if env["goal"] == "stable":  # so that folders from before this setting resume
        del env["goal"]
    imitation = args.imitation_steps
    if imitation is None:
        imitation = 1_000_000 if args.policy == "equivariant" else 0
    plan = training.Plan(env, args.policy, args.steps, imitation, args.seed)
    threads = worker_count(args.workers)
    command = shlex.join(["matching-gym", *args.words])
    record = training.train(plan, args.output, command, threads, not args.quiet)
    att = f"ATT takes {record['att_samples']:.1f} under {args.stopping}"
    if (cheaper := record["att_at_best"])[0] != args.stopping:
        att += f", and {cheaper[1]:.1f} under {cheaper[0]}"
    print(f"Mean samples on held-out episodes, where {att}:")
    for when, (_, samples, truncated) in (
        ("before", record["curve"][0]),
        ("after", record["curve"][-1]),
    ):
        print(f"  {when} PPO: {samples:.1f}, with {truncated:.0%} truncated")
    flags = ["--agents", "att", str(args.output), "--side", args.side, "--stopping", args.stopping]
    flags += ["--goal", args.goal] * (args.goal != "stable")
    flags += ["--epsilon", f"{args.epsilon:g}"] * (args.epsilon > 0)
    print(f"The model and curve.png are in {args.output}. To compare it, add your market to:")
    print(f"  matching-gym compare {shlex.join(flags)}")
