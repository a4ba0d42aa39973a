"""`experiment plan`: what a study of a given size would give."""

from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from matching_gym import MarketGenerator, Problem, checks
from matching_gym.core.state import Floats

from ..study.simulation import simulate_study
from . import options
from .market_options import add_drawn_hint_options, read_size
from .options import Args, Commands
from .output import print_json, print_table, side_text

# Defaults, on a scale from 1 to 10. Rewards with no bounds have a scale as wide as so many noises.
_WIDTH, _WIDTH_IN_NOISES = 9.0, 7.5
_LEVEL, _SPREAD, _CORRELATION, _EPSILONS = 5.0, 1.6, 0.3, (0.5, 1.0, 2.0)
_LOOKS = [5, 10, 20, 50]
_QUANTILES = {"low": 0.1, "median": 0.5, "high": 0.9}
# By default a study is followed for this many rounds, or fewer where it has many pairs.
_MOST_ROUNDS, _FEWEST_ROUNDS, _PAIR_ROUNDS = 5000, 50, 2_000_000
_MOST_STUDIES, _FEWEST_STUDIES, _PAIR_STUDIES = 60, 5, 20_000
# The rounds to a certificate vary less than an early answer, and cost far more to simulate.
_FEWEST_FOLLOWED, _FOLLOWED_ONE_IN = 10, 6
_LIMIT = 100_000  # of --rounds and of --studies, which are all played


def add_command(steps: Commands) -> None:
    parser = options.add_command(steps, plan)
    add = parser.add_argument
    add("--size", type=read_size, required=True, metavar="PLAYERSxARMS")
    add(
        "--capacities",
        "--seats",
        type=int,
        nargs="+",
        metavar="SEATS",
        help="one number, or one for each arm (default: 1)",
    )
    add(
        "--bounds",
        type=float,
        nargs=2,
        metavar=("LOW", "HIGH"),
        help="of the ratings; without them, rewards are Gaussian",
    )
    add(
        "--noise",
        "--sigma",
        type=float,
        required=True,
        help="the standard deviation of one pair's repeated ratings",
    )
    add("--spread", type=float, help="that of the pairs' true means (default: 1.6 from 1 to 10)")
    add(
        "--correlation",
        type=float,
        default=_CORRELATION,
        help="the share of their variance that is popularity (default: %(default)s)",
    )
    add("--epsilon", dest="epsilons", type=float, nargs="+", help="default: 0.5 1 2 from 1 to 10")
    add("--rounds", type=int, nargs="+", help="default: 5 10 20 50, or up to the planned ones")
    add("--planned-rounds", type=int, metavar="N", help="as for create")
    add("--no-repeats", action="store_true", help="as for create")
    add_drawn_hint_options(add)
    add("--studies", type=int, help=f"how many to simulate (default: up to {_MOST_STUDIES})")
    add("--max-rounds", type=int, help=f"of each (default: up to {_MOST_ROUNDS})")
    add("--seed", type=int, default=0, help="default: 0")
    add("--picture", type=Path, metavar="FILE", help="plot it too")
    add("--quiet", action="store_true", help="no progress bar")
    options.add_overwrite_option(parser)
    options.add_json_option(parser)
    options.add_problem_options(parser, "two", without=["epsilon"])
    parser.set_defaults(stopping="verify2")


def _markets(args: Args) -> tuple[MarketGenerator, list[float]]:
    """And the epsilons."""
    family, noise = "bounded" if args.bounds else "gaussian", checks.sigma(args.noise)
    low, high = checks.bounds(family, args.bounds) or (0.0, _WIDTH_IN_NOISES * noise)
    if args.bounds and noise >= (high - low) / 2:
        raise ValueError(f"ratings within these bounds have a noise below {(high - low) / 2:g}")
    point, seats = (high - low) / _WIDTH, args.capacities
    markets = MarketGenerator(
        "correlated",
        args.size[0],
        args.size[1],
        family=family,
        sigma=noise,
        bounds=args.bounds,
        capacities=seats[0] if seats and len(seats) == 1 else seats,
        level=low + _LEVEL * point,
        spread=_SPREAD * point if args.spread is None else args.spread,
        correlation=args.correlation,
        **{name: own for name in ("hints", "hinted") if (own := getattr(args, name)) is not None},
    )
    return markets, sorted(set(args.epsilons or [float(f"{x * point:.1g}") for x in _EPSILONS]))


def plan(args: Args) -> None:
    """Before anyone is recruited: what a few rounds would give, and what a certificate takes."""
    options.check_writable(args.picture, args)
    (markets, epsilons), settings = _markets(args), options.read_settings(args)
    settings |= {"two_sided": args.side == "two"}
    problems = [Problem.of(markets.draw(0), **settings, epsilon=epsilon) for epsilon in epsilons]
    looks, rules = _LOOKS, {"planned_rounds": args.planned_rounds, "repeats": not args.no_repeats}
    if args.planned_rounds is not None:
        last = checks.whole("--planned-rounds", args.planned_rounds, most=_LIMIT)
        looks = np.linspace(1, last, len(_LOOKS)).round().astype(int).tolist()
    checkpoints = sorted({checks.whole("--rounds", n, most=_LIMIT) for n in args.rounds or looks})
    usual = min(max(_PAIR_ROUNDS // problems[0].pairs, _FEWEST_ROUNDS), _MOST_ROUNDS)
    limit = usual if args.max_rounds is None else args.max_rounds
    checks.whole("--max-rounds", limit, most=checks.MAX_MAGNITUDE)
    usual = min(max(_PAIR_STUDIES // problems[0].pairs, _FEWEST_STUDIES), _MOST_STUDIES)
    studies = usual if args.studies is None else args.studies
    checks.whole("--studies", studies, most=_LIMIT)
    followed = min(studies, max(studies // _FOLLOWED_ONE_IN, _FEWEST_FOLLOWED))
    seed, found = checks.whole("--seed", args.seed, 0), []
    for study in tqdm(range(studies), unit="study", leave=False, disable=args.quiet or None):
        rng, most_rounds = np.random.default_rng([seed, study]), limit if study < followed else 0
        found.append(simulate_study(markets, problems, checkpoints, most_rounds, rng, **rules))
    instabilities, blocking_pairs, certified_after = map(np.transpose, zip(*found, strict=True))
    early = [
        {
            "rounds": rounds,
            "stable": [float(np.mean(gains <= epsilon)) for epsilon in epsilons],
            "blocking_pairs": float(blocking.mean()),
            "largest_gain": float(np.median(gains)),
        }
        for rounds, gains, blocking in zip(checkpoints, instabilities, blocking_pairs, strict=True)
    ]
    ends = list(map(_end, epsilons, certified_after[:, :followed]))
    sizes = {"studies": studies, "followed": followed, "max_rounds": limit}
    report = sizes | {"early": early, "certificate": ends}
    if args.json:
        print_json(report)
    else:
        _print(args, markets, report)
    if args.picture:
        from ..plots import save_figure, study_plan

        save_figure(study_plan(early, ends, limit), args.picture)


def _end(epsilon: float, rounds: Floats) -> dict[str, Any]:
    found = np.quantile(rounds, list(_QUANTILES.values()), method="inverted_cdf")
    known = {
        name: int(x) if x < np.inf else None for name, x in zip(_QUANTILES, found, strict=True)
    }
    return {"epsilon": epsilon, **known, "truncated": int(np.isinf(rounds).sum())}


def _print(args: Args, markets: MarketGenerator, report: dict[str, Any]) -> None:
    studies, followed, limit, early, ends = report.values()
    (players, arms), middle = markets.shape, ends[len(ends) // 2]["epsilon"]
    print(
        f"{studies} simulated {side_text(args.side == 'two')} studies of {players} players "
        f"and {arms} arms, with a noise of {markets.sigma:g}.\n"
        f"Their true means have a standard deviation of {markets.spread:.3g}; --spread sets it.\n\n"
        "The best matching so far, with no guarantee:\n"
    )
    rows = []
    for row in early:
        shares = zip(ends, row["stable"], strict=True)
        cells = {f"stable within {end['epsilon']:g}": f"{share:.0%}" for end, share in shares}
        cells[f"pairs gaining over {middle:g}"] = f"{row['blocking_pairs']:.1f}"
        cells["median largest gain"] = f"{row['largest_gain']:.2g}"
        rows.append({"rounds": str(row["rounds"])} | cells)
    print_table(rows, text_columns=0)
    print(
        "\nstable within x: the share of studies in which no pair would gain over x by leaving."
        "\npairs gaining: their mean number. largest gain: the most that any pair would gain."
    )
    usual = ", with repeats and no hints" * bool(args.no_repeats or args.hints)
    print(f"\nRounds to a certificate at δ = {args.delta:g}{usual}, in {followed} of them:\n")

    def text(rounds: int | None) -> str:
        return f"{rounds:,}" if rounds else f"over {limit:,}"

    rows = [
        {
            "ε": f"{end['epsilon']:g}",
            "median": text(end["median"]),
            "8 studies in 10": f"{text(end['low'])} to {text(end['high'])}",
            "unfinished": str(end["truncated"]),
        }
        for end in ends
    ]
    print_table(rows, text_columns=0)
    print(f"\nunfinished: the studies that had no certificate after {limit:,} rounds.")
    if not args.picture:
        print("\n--picture plan.png plots this.")
