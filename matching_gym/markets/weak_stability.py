"""Finds the matchings that are stable under ties or epsilon, where rotations do not apply.

It branches on pairs, and prunes those that any completion would leave blocked. Dead ends can
occur, so the work is bounded.
"""

from collections.abc import Iterator

import numpy as np

from ..core.state import Bools, Floats, Ints
from .stability import blocking_mask, invert

# A few seconds' worth. A pass costs its pairs, plus overhead.
_MAX_WORK, _PASS_OVERHEAD = 3e8, 4000


def _wanted(scores: Floats, allowed: Bools, slack: float) -> Bools:
    """Pairs that the row either gets or would switch to, whatever else it gets."""
    left = np.where(allowed, scores, -np.inf)
    rows, favourite = np.arange(len(left)), left.argmax(axis=1)
    best_other = np.repeat(left[rows, favourite][:, None], left.shape[1], axis=1)
    left[rows, favourite] = -np.inf
    best_other[rows, favourite] = left.max(axis=1)
    return scores > best_other + slack


def _not_tempted(scores: Floats, offers: Bools, slack: float) -> Bools:
    """Pairs that leave the row content to refuse all its offers."""
    return scores + slack >= np.where(offers, scores, -np.inf).max(axis=1, keepdims=True)


def _prune(rows: Floats, columns: Floats, slacks: list[float], allowed: Bools) -> Bools:
    """One pass. Rows are the short side, so each is matched; no pair is left at a dead end."""
    row_wants = _wanted(rows, allowed, slacks[0])
    column_wants = _wanted(columns.T, allowed.T, slacks[1]).T
    allowed = allowed & _not_tempted(rows, column_wants, slacks[0])
    allowed &= _not_tempted(columns.T, row_wants.T, slacks[1]).T
    settled = allowed & (allowed.sum(axis=1, keepdims=True) == 1)
    allowed &= settled | ~settled.any(axis=0)
    dead = (
        not allowed.any(axis=1).all()
        or settled.sum(axis=0).max() > 1
        or (row_wants.any(axis=0) & ~allowed.any(axis=0)).any()
    )
    return np.zeros_like(allowed) if dead else allowed


def search_weakly_stable(means: Floats, epsilon: float, two_sided: bool) -> Iterator[Ints]:
    players, arms = means.shape[1:]
    rows, columns = means if players <= arms else (means[1].T, means[0].T)
    slacks = [epsilon, epsilon if two_sided else 0.0][:: 1 if players <= arms else -1]
    branches, work = [np.ones(rows.shape, np.bool_)], 0
    while branches:
        allowed, size = branches.pop(), -1
        while size != (size := int(allowed.sum())) and size:
            allowed = _prune(rows, columns, slacks, allowed)
            work += rows.size + _PASS_OVERHEAD
            if work > _MAX_WORK:
                raise ValueError(
                    "ties or epsilon leave too many candidates to list the stable matchings"
                )
        if size > len(rows):
            row = np.argmax(allowed.sum(axis=1) > 1)
            favourite = np.where(allowed[row], rows[row], -np.inf).argmax()
            taken = allowed.copy()
            taken[row] = np.arange(rows.shape[1]) == favourite
            allowed[row, favourite] = False
            branches += [allowed, taken]
        elif size:
            partners = allowed.argmax(axis=1).astype(np.int64)
            arm_of = partners if players <= arms else invert(partners, players)
            if not blocking_mask(means, arm_of, epsilon, two_sided).any():
                yield arm_of
