"""A study's next round: for a certificate by its agent, and for an estimate by its model."""

import warnings
from collections.abc import Iterable

import numpy as np

from matching_gym.checks import listing
from matching_gym.core.randomness import COINS, episode_keys
from matching_gym.core.state import Bools, Floats, Ints
from matching_gym.errors import StudyWarning
from matching_gym.problem.seat_limits import Seating

from .estimate import draws_for, proposers
from .ledger import Ledger
from .pending import Pair
from .programme import assignment, sizes_of

# So many markets are drawn, and pulled so far towards the expected one.
_MOST_DRAWS, _PULL = 100, 0.3
_ROUNDING = 1e-9  # of a sum of parts of rounds


def is_for_the_estimate(ledger: Ledger) -> bool:
    """Hints alone steer only as many trials as there are pairs, so a certificate waits little."""
    programme, evidence = ledger.programme, ledger.evidence
    if not programme.repeats or ledger.flight.rounds + _ROUNDING < (programme.planned_rounds or 0):
        return True
    is_early = evidence.samples < evidence.problem.allowed.sum()
    return bool(programme.hints and is_early and not programme.planned_rounds)


def _stakes(ledger: Ledger, seed: int) -> Floats:
    """High for a pair that may or may not be in the answer, and whose means are in doubt."""
    # Lone ratings stay out. They may enter the evidence later, so no choice may depend on them.
    posterior, programme = ledger.posterior(with_lone_ratings=False), ledger.programme
    problem, expected = posterior.problem, posterior.expected()
    draws = draws_for(posterior, _MOST_DRAWS, np.random.default_rng([seed, ledger.evidence.clock]))
    usual = programme.place(expected, next(proposers(problem.goal)))
    matched, awaited = np.zeros((2, *problem.shape))
    for truth, proposing in zip(draws, proposers(problem.goal), strict=False):
        arm_of = programme.place(_PULL * expected + (1 - _PULL) * truth, proposing, usual)
        matched += arm_of[:, None] == np.arange(problem.arms)
    for own in ledger.flight.pending:
        awaited[own.pair] += 1
    chances = (matched + 0.5) / (len(draws) + 1)
    variances = draws[:, : 1 + problem.two_sided].var(axis=0).sum(axis=0)
    return np.sqrt(chances * (1 - chances) * variances) / (1 + awaited)


def _untried(ledger: Ledger) -> Bools:
    """A trial that was discarded, or has ended and was never rated, did take place."""
    untried = ledger.evidence.state["counts"].reshape(ledger.roster.problem.shape) == 0
    untried[*ledger.record.all()["pair"].T] = False
    for own in ledger.flight:
        untried[own.pair] &= own.is_void
    return untried


def _by_the_model(ledger: Ledger, seed: int, is_free: Bools, seats: Ints) -> list[Pair]:
    roster, problem = ledger.roster, ledger.roster.problem
    usual = Seating.of(seats, problem.allowed & is_free[:, None], problem.shape)
    now = usual if ledger.programme.repeats else Seating(seats, usual.allowed & _untried(ledger))
    stakes = _stakes(ledger, seed) if now.allowed.any() else np.zeros(problem.shape)
    arm_of = assignment(stakes, now)
    assert arm_of is not None  # no arm has a least number here
    has_room = sizes_of(arm_of, problem.arms) < seats
    if len(idle := np.flatnonzero((arm_of < 0) & (usual.allowed & has_room).any(axis=1))):
        warnings.warn(
            f"no trial for {listing(roster.players.at(idle))}, since they have tried each arm with "
            "a free seat, and the study allows no repeats",
            StudyWarning,
            stacklevel=5,
        )
    pairs = [(i, k) for i, k in enumerate(arm_of.tolist()) if k >= 0]
    return sorted(pairs, key=lambda pair: -stakes[pair])


def _by_the_agent(ledger: Ledger, seed: int, is_free: Bools, seats: Ints) -> list[Pair]:
    problem = ledger.roster.problem
    seated = ledger.adviser.for_rounds(problem).seat(ledger.evidence.state, rounds=True)
    seated.samplers["busy_players"][0] = ~is_free
    taken = problem.seating.capacities - seats
    seated.samplers["busy_seats"][0] = np.where(seats > 0, taken, problem.players)
    size = seated.answer(episode_keys(seed, [0], COINS))[0]
    return [divmod(pair, problem.arms) for pair in seated.samplers["picked"][0, :size].tolist()]


def next_round(
    ledger: Ledger, seed: int, absent: Iterable[int] = (), closed: Iterable[int] = ()
) -> tuple[list[Pair], int]:
    """Pairs that fit beside the running trials, most wanted first, and a whole round's size."""
    problem = ledger.roster.problem
    is_free, seats = np.ones(problem.players, np.bool_), problem.seating.capacities.copy()
    is_free[list(absent)], seats[list(closed)] = False, 0
    size = Seating.of(seats, problem.allowed & is_free[:, None], problem.shape).most_seated
    running = {own.number: own.pair for own in ledger.flight.pending if not own.has_ended}
    if clashes := [n for n, (i, k) in running.items() if i in absent or k in closed]:
        named = (f"{n} {ledger.roster.names([running[n]])[0]}" for n in clashes)
        warnings.warn(
            f"the trials {listing(named)} stay pending although someone is away; cancel those "
            "that will not take place",
            StudyWarning,
            stacklevel=3,
        )
    for i, k in running.values():
        is_free[i], seats[k] = False, max(seats[k] - 1, 0)
    choose = _by_the_model if is_for_the_estimate(ledger) else _by_the_agent
    planned = ledger.programme.planned_rounds
    pairs = choose(ledger, seed, is_free, seats)
    if pairs and planned and 0 <= ledger.flight.rounds + _ROUNDING - planned < 1:
        aim = "work toward a certificate" if choose is _by_the_agent else "go beyond them"
        warnings.warn(
            f"the {planned} planned rounds are over, so these trials {aim}; change can plan more",
            StudyWarning,
            stacklevel=3,
        )
    return pairs, max(size, 1)
