"""Deferred acceptance and blocking pairs on means of shape (2, players, arms)."""

import numpy as np
from numpy.typing import ArrayLike

from ..core.acceptance import mark_blocking, match_tables
from ..core.state import Bools, Floats, Ints


def invert(partners: Ints, size: int) -> Ints:
    """The same matching seen from the other side, which has `size` members."""
    inverse = np.full(size, -1, np.int64)
    matched = np.flatnonzero(partners >= 0)
    inverse[partners[matched]] = matched
    return inverse


def deferred_acceptance(means: Floats, proposing: str) -> Ints:
    own, other = means if proposing == "arms" else (means[1].T, means[0].T)
    order, held, cursor = (np.empty(size, np.int64) for size in (own.size, *own.shape))
    match_tables(own.flatten(), other.flatten(), order, cursor, np.empty(len(held)), held)
    return held if proposing == "arms" else invert(held, own.shape[1])


def has_one_stable_matching(means: Floats) -> bool:
    return np.array_equal(deferred_acceptance(means, "arms"), deferred_acceptance(means, "players"))


def check_seats(matchings: Ints, arms: int) -> None:
    """Of a row for each matching, whose arms are in range."""
    seats = matchings + 1 + (arms + 1) * np.arange(len(matchings))[:, None]
    taken = np.bincount(seats.ravel(), minlength=len(matchings) * (arms + 1)).reshape(-1, arms + 1)
    if (taken[:, 1:] > 1).any():
        raise ValueError("a matching cannot give one arm to two players")


def check_matching(matching: ArrayLike, shape: tuple[int, int]) -> Ints:
    arm_of = np.asarray(matching)
    if arm_of.shape != shape[:1] or arm_of.dtype.kind not in "iu":
        raise ValueError(f"a matching is {shape[0]} whole numbers: each player's arm, or -1")
    if arm_of.min() < -1 or arm_of.max() >= shape[1]:
        raise ValueError(f"a matching's arms must be in range: 0 to {shape[1] - 1}, or -1 for none")
    check_seats(arm_of[None].astype(np.int64), shape[1])
    return arm_of.astype(np.int64)


def blocking_mask(means: Floats, arm_of: Ints, epsilon: float, two_sided: bool) -> Bools:
    blocking = np.empty(means.shape[1:], np.bool_)
    holder_of = invert(arm_of, means.shape[2])
    mark_blocking(means, arm_of, holder_of, float(epsilon), bool(two_sided), blocking)
    return blocking
