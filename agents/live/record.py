"""The record of a study: every trial in its told order, and the changes between them."""

import base64
import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from matching_gym.core.state import Bools, Floats, Ints

# The study's clock moves on by one with each telling, of one trial or of many, and each change.
TRIAL = np.dtype(
    [
        ("number", "<i8"),
        ("pair", "<i4", 2),
        ("rewards", "<f8", 2),  # one-sided, the arm's is NaN
        ("asked_at", "<i8"),
        ("told_at", "<i8"),
        ("source", "u1"),
        ("is_discarded", "?"),
    ]
)
Trials = NDArray[Any]
SOURCES = "tell", "log", "sheet", "past"
BY_HAND, LOG, SHEET, PAST = range(4)
NEVER_FRESH = -1  # an `asked_at` before every adoption
EMPTY_RECORD: dict[str, Any] = {
    "start": None,
    "earlier": 0,
    "sheets": [],
    "blocks": [],
    "corrections": [],
    "changes": [],
}
# A save packs only the last block again, so a long record costs it little.
_BLOCK_BYTES = 512 * TRIAL.itemsize


def new_trials(pairs: Ints, rewards: Floats, source: int) -> Trials:
    trials = np.zeros(len(pairs), TRIAL)
    trials["pair"], trials["rewards"], trials["source"] = pairs, np.nan, source
    trials["rewards"][:, : rewards.shape[1]] = rewards
    return trials


def differ(trials: Trials, others: Trials) -> Bools:
    rewards = np.nan_to_num(trials["rewards"]) != np.nan_to_num(others["rewards"])
    return (rewards | (trials["pair"] != others["pair"])).any(axis=1)


def _unpacked(blocks: list[str]) -> bytes:
    try:
        return b"".join(zlib.decompress(base64.b64decode(block)) for block in blocks)
    except (zlib.error, ValueError, TypeError) as error:
        raise ValueError(f"the study's record of trials is damaged: {error}") from None


def _packed(data: bytes) -> list[str]:
    parts = (data[start : start + _BLOCK_BYTES] for start in range(0, len(data), _BLOCK_BYTES))
    return [base64.b64encode(zlib.compress(part)).decode() for part in parts]


class TrialRecord:
    """A study from an earlier release starts from its totals, which are kept as `start`.

    Its trial numbers up to `earlier` were given out then, and `sheets` has the number and a hash
    of each row that it took from a sheet. `corrections` holds what each replaced.
    """

    def __init__(self, saved: dict[str, Any]) -> None:
        self.start, self.earlier = saved["start"], int(saved["earlier"])
        self.sheets, self.blocks = saved["sheets"], list(saved["blocks"])
        self.corrections, self.changes = list(saved["corrections"]), list(saved["changes"])
        self._unsaved = bytearray()

    def saved(self) -> dict[str, Any]:
        if self._unsaved:
            self.blocks[-1:] = _packed(_unpacked(self.blocks[-1:]) + self._unsaved)
            self._unsaved.clear()
        return {name: getattr(self, name) for name in EMPTY_RECORD}

    def add(self, trials: Trials) -> None:
        self._unsaved += trials.tobytes()

    def all(self) -> Trials:
        """A copy, in the told order."""
        return np.frombuffer(bytearray(_unpacked(self.blocks)) + self._unsaved, TRIAL)

    def replace(self, trials: Trials) -> None:
        """With the same trials, of which some are corrected or discarded."""
        before = self.all()
        for old in before[differ(before, trials)]:
            rewards = old["rewards"][~np.isnan(old["rewards"])]
            self.corrections.append([int(old["number"]), old["pair"].tolist(), rewards.tolist()])
        self.blocks, self._unsaved = [], bytearray(trials.tobytes())

    @property
    def kept_as_totals(self) -> int:
        return int(sum(self.start["counts"])) if self.start else 0


def places_of(numbers: Any, trials: Trials) -> Ints:
    """Where each of these numbers is among the trials, or -1."""
    if not len(trials):
        return np.full(len(numbers), -1)
    order = trials["number"].argsort()
    found = order[np.searchsorted(trials["number"][order], numbers).clip(max=len(order) - 1)]
    return np.where(trials["number"][found] == numbers, found, -1)
