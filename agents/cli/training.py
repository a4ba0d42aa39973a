"""The train command."""

import shlex
from pathlib import Path
from typing import Any

from matching_gym import PAPER_MEANS, storage
from matching_gym.markets.sources import describe

from ..evaluating.evaluation import worker_count
from ..extras import require
from . import options
from .market_options import add_market_options, read_market
from .options import Args

# A mix has many settings, so the command that is suggested for it has these.
_FOR_A_MIX: dict[Any, dict[str, Any]] = {
    "samples": {"two_sided": True, "stopping": "verify2"},
    "rounds": {"two_sided": True, "stopping": "verify2", "rounds": True},
    "budget": {"two_sided": True, "budget": 100},
    "verify2": {"two_sided": True, "stopping": "verify2"},
    "mixture": {"two_sided": True},
    "structured": {"two_sided": True, "budget": 100},
}
_IMITATION_STEPS = 1_000_000
_LEFT_OUT_AT_DEFAULT = "goal", "rounds", "budget"  # so that folders from before them resume
# The options that a mix leaves to the user.
_OF_THE_RUN = {"mix", "output", "policy", "steps", "imitation_steps", "seed", "workers", "quiet"}


def add_commands(commands: options.Commands) -> None:
    parser = options.add_command(commands, train)
    add = parser.add_argument
    add("--output", type=Path, required=True, metavar="FOLDER", help="the same folder resumes")
    add("--rounds", action="store_true", help="play a whole matching each step")
    add("--budget", type=int, help="leave the least instability after so many samples or rounds")
    add(
        "--mix",
        choices=_FOR_A_MIX,
        help="train on varied markets, in place of any below. `learned` had the first three, "
        "which train under verify2 or on a budget, and `graph` the others",
    )
    add(
        "--policy",
        choices=["pairs", "graph", "graph-labels", "equivariant", "mlp", "stock"],
        help="default: pairs, the network of `learned`. graph has no engineered features, and "
        "graph-labels trains it on labels in place of PPO: the true means on a budget, where it "
        "learns its own answer, or else a teacher's. The others play only samples to a "
        "certificate: the earlier network, and SB3's on its features or on the raw observation",
    )
    add(
        "--steps",
        type=int,
        default=8_000_000,
        help="of PPO or of labels, rounded up to whole rollouts (default: %(default)s)",
    )
    add(
        "--imitation-steps",
        type=int,
        help=f"of the warm start (default: {_IMITATION_STEPS}; 0 on a budget, graph, mlp or stock)",
    )
    add("--seed", type=int, default=0, help="default: 0")
    options.add_effort_options(parser)
    options.add_problem_options(parser, "one")
    add_market_options(parser, default="random, with the paper's five means")
    parser.set_defaults(default_of=parser.get_default)


def _read_env(args: Args) -> dict[str, Any]:
    if args.mix:
        for name, value in vars(args).items():
            if name not in {*_OF_THE_RUN, "words"} and value != args.default_of(name):
                flag = name.replace("_", "-")
                raise ValueError(f"--mix draws its own markets and settings, so it has no --{flag}")
        return {"mix": args.mix}
    if not any(
        [args.market, args.players, args.table, args.size, args.gap, args.means, args.family]
    ):
        args.means = PAPER_MEANS
    env = {"market": describe(read_market(args, "random")[1]), "two_sided": args.side == "two"}
    env |= options.read_settings(args) | {"rounds": args.rounds, "budget": args.budget}
    return {
        k: v for k, v in env.items() if k not in _LEFT_OUT_AT_DEFAULT or v != args.default_of(k)
    }


def _default_policy(folder: Path, version: int) -> str:
    """A run goes on with the policy that it began with, even if the default was another then."""
    marker = folder / "settings.json"
    stored = storage.read_json(marker, "training", version) if marker.exists() else {}
    return "equivariant" if stored.get("policy") == "equivariant" else "pairs"


def train(args: Args) -> None:
    """Train a policy with PPO on freshly drawn markets."""
    require("rl", "train")
    from ..learned import training

    env = _read_env(args)
    policy = args.policy or _default_policy(args.output, training.FORMAT_VERSION)
    imitation = args.imitation_steps
    if imitation is None:
        has_budget = _FOR_A_MIX.get(args.mix, env).get("budget")
        is_taught = policy in ("pairs", "equivariant") and not has_budget
        imitation = _IMITATION_STEPS * is_taught
    plan = training.Plan(env, policy, args.steps, imitation, args.seed)
    command = shlex.join(["matching-gym", *args.words])
    record = training.train(plan, args.output, command, worker_count(args.workers), not args.quiet)
    att = ", ".join(f"{cost:.4g} under {stop}" for stop, cost in record["att"].items())
    print(f"Mean {training.measure(plan)} on held-out episodes, where ATT has {att}:")
    first, last = record["curve"][0], record["curve"][-1]
    stages = {"before": first, "after": last} if plan.steps else {"without": last}
    method = "training" if plan.learns_from_labels else "PPO"
    for when, (_, cost, truncated) in stages.items():
        print(f"  {when} {method}: {cost:.4g}, with {truncated:.0%} truncated")
    print(f"The model and curve.png are in {args.output}. To compare it, add your market to:")
    flags = ["--agents", "att", str(args.output), *_flags(_FOR_A_MIX.get(plan.mix, env))]
    print(f"  matching-gym compare {shlex.join(flags)}")


def _flags(env: dict[str, Any]) -> list[str]:
    flags = ["--side", "two" if env["two_sided"] else "one"] + ["--rounds"] * env.get("rounds", 0)
    for name in "stopping", "goal", "epsilon", "budget":
        if value := env.get(name):
            flags += [f"--{name}", f"{value:g}" if name == "epsilon" else str(value)]
    return flags
