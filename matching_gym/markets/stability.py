"""Deferred acceptance, blocking pairs and instability, on means of shape (2, players, arms)."""

import numpy as np
from numpy.typing import ArrayLike

from ..core.matching.acceptance import count_blocking, fill_instabilities, match_tables
from ..core.state import Bools, Floats, Ints
from ..problem.seat_limits import Seating


def deferred_acceptance(means: Floats, proposing: str, seating: Seating) -> Ints:
    players, arms = means.shape[1:]
    spaces = np.empty((2, players * arms), np.int64), np.empty((2, arms), np.int64)
    arm_of, flat = np.empty(players, np.int64), np.array(means, order="C").reshape(2, -1)
    match_tables(flat, proposing == "arms", seating.compiled, *spaces, np.empty(players), arm_of)
    return arm_of


def has_one_stable_matching(means: Floats, seating: Seating) -> bool:
    extremes = [deferred_acceptance(means, side, seating) for side in ("arms", "players")]
    return np.array_equal(extremes[0], extremes[1])


def check_matching(matching: ArrayLike, seating: Seating) -> Ints:
    players, arms = seating.allowed.shape
    try:
        arm_of = np.asarray(matching)
    except ValueError:  # it is ragged
        arm_of = np.empty(0)
    if arm_of.shape != (players,) or arm_of.dtype.kind not in "iu":
        raise ValueError(f"a matching is {players} whole numbers: each player's arm, or -1")
    if arm_of.min() < -1 or arm_of.max() >= arms:
        raise ValueError(f"a matching's arms must be in range: 0 to {arms - 1}, or -1 for none")
    seating.check(arm_of[None].astype(np.int64))
    return arm_of.astype(np.int64)


def blocking_counts(
    truths: Floats, arm_of: Ints, epsilon: float, two_sided: bool, seating: Seating
) -> Floats:
    """Under how many of these means each pair blocks the matching."""
    counts, arms = np.zeros(truths.shape[2:]), truths.shape[3]
    spaces = np.empty(arms, np.int64), np.empty(arms)
    count_blocking(
        truths, arm_of, seating.compiled, *spaces, float(epsilon), bool(two_sided), counts
    )
    return counts


def blocking_mask(
    means: Floats, arm_of: Ints, epsilon: float, two_sided: bool, seating: Seating
) -> Bools:
    return blocking_counts(means[None], arm_of, epsilon, two_sided, seating) > 0


def instabilities(truths: Floats, matchings: Ints, two_sided: bool, seating: Seating) -> Floats:
    """A row for each matching, and a column for each of these means."""
    found, arms = np.empty((len(matchings), len(truths))), truths.shape[3]
    spaces = np.empty(arms, np.int64), np.empty(arms)
    fill_instabilities(truths, matchings, seating.compiled, *spaces, bool(two_sided), found)
    return found
