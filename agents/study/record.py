"""The record of a study: every trial in its told order, and the changes between them.

It stores what happened, and judges nothing. That is the job of the evidence.
"""

import base64
import hashlib
import zlib
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from matching_gym.core.state import Bools, Floats, Ints
from matching_gym.errors import FormatError
from matching_gym.files.values import name_key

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
Trials = NDArray[np.void]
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
    "ids": {},
}
# A save packs only the last block again, so a long record costs it little.
_BLOCK_BYTES = 512 * TRIAL.itemsize
_MOST_GUESSES = 300_000


def new_trials(pairs: Ints, rewards: Floats, source: int) -> Trials:
    trials = np.zeros(len(pairs), TRIAL)
    trials["pair"], trials["rewards"], trials["source"] = pairs, np.nan, source
    trials["rewards"][:, : rewards.shape[1]] = rewards
    return trials


def id_text(given: object) -> str:
    """One spelling for an id, whether it came as 7, as 7.0, as a date, or behind our apostrophe."""
    if (text := name_key(given).removeprefix("'").removesuffix(" 00:00:00")) in ("", "nan", "<NA>"):
        raise ValueError(f"an id cannot be {given!r}")
    return text


def row_hashes(trials: Trials, precision: str = "<f4") -> Ints:
    # Rounded, since another export of the same trials may differ in the last digits.
    rewards = trials["rewards"][:, : 2 - np.isnan(trials["rewards"][:, 1]).all()]
    rows = np.column_stack([trials["pair"], rewards.astype(precision) + 0.0]).astype("<f8")
    digests = b"".join(hashlib.blake2b(row.tobytes(), digest_size=8).digest() for row in rows)
    return np.frombuffer(digests, "<i8")


def _unpacked(blocks: list[str]) -> bytes:
    try:
        return b"".join(zlib.decompress(base64.b64decode(block)) for block in blocks)
    except (zlib.error, ValueError, TypeError) as error:
        raise FormatError(f"the study's record of trials is damaged: {error}") from None


def _packed(data: bytes) -> list[str]:
    parts = (data[start : start + _BLOCK_BYTES] for start in range(0, len(data), _BLOCK_BYTES))
    return [base64.b64encode(zlib.compress(part)).decode() for part in parts]


class TrialRecord:
    """A study from an earlier release starts from its totals, which are kept as `start`.

    Its trial numbers up to `earlier` were given out then, and `sheets` has the number and a hash
    of each row that it took from a sheet. `corrections` holds what each replaced, and `ids` the
    number of each trial that has an id of the user's own.
    """

    def __init__(self, saved: dict[str, Any]) -> None:
        self.start, self.earlier = saved["start"], int(saved["earlier"])
        self.sheets, self.blocks = saved["sheets"], list(saved["blocks"])
        self.corrections, self.changes = list(saved["corrections"]), list(saved["changes"])
        self.ids: dict[str, int] = dict(saved["ids"])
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

    def amend(self, places: Ints, amended: Trials) -> None:
        """Put these trials in those places, and note what each correction replaced."""
        self.blocks, self._unsaved = [], bytearray(_unpacked(self.blocks)) + self._unsaved
        trials = np.frombuffer(self._unsaved, TRIAL)
        before, trials[places] = trials[places], amended
        for old in before[row_hashes(before, "<f8") != row_hashes(amended, "<f8")]:
            rewards = old["rewards"][~np.isnan(old["rewards"])]
            self.corrections.append([int(old["number"]), old["pair"].tolist(), rewards.tolist()])
        if (before["told_at"] != amended["told_at"]).any():
            trials[:] = trials[trials["told_at"].argsort(kind="stable")]

    def corrected(self) -> Trials:
        """What each correction replaced, under its trial's number."""
        old = np.zeros(len(self.corrections), TRIAL)
        for trial, (number, pair, rewards) in zip(old, self.corrections, strict=True):
            trial["number"], trial["pair"], trial["rewards"] = number, pair, [*rewards, np.nan][:2]
        return old

    def corrected_hashes(self) -> list[tuple[int, int]]:
        """Of what each correction replaced, and of that trial now."""
        if not self.corrections:  # which spares unpacking the record
            return []
        old, trials = self.corrected(), self.all()
        now = trials[places_of(old["number"], trials)]
        return list(zip(row_hashes(old).tolist(), row_hashes(now).tolist(), strict=True))

    def compare(self, numbers: Floats | Ints, rows: Trials) -> tuple[Trials, Bools, Bools]:
        """Each row's trial by its number, or zeros; whether it was told; and whether alike."""
        told, (is_told, is_same) = np.zeros_like(rows), np.zeros((2, len(rows)), np.bool_)
        if numbers.any():
            places, hashes = places_of(numbers, trials := self.all()), row_hashes(rows)
            is_told = places >= 0
            told[is_told] = trials[places[is_told]]
            is_same[is_told] = row_hashes(told[is_told]) == hashes[is_told]
            earlier = {number: row for sheet in self.sheets for number, row in sheet}
            for row in np.flatnonzero(np.isin(numbers, list(earlier))):
                is_told[row], is_same[row] = True, earlier[numbers[row]] == int(hashes[row])
        return told, is_told, is_same

    def recovered(self, logs: list[Ints], rows: Trials) -> Trials:
        """What an earlier release kept as hashes, as far as it has the rows' pairs and ratings."""
        if not self.start:
            return rows[:0]
        ratings = np.unique(rows["rewards"][:, ~np.isnan(rows["rewards"][0])], axis=0)
        if len(pairs := np.unique(rows["pair"], axis=0)) * len(ratings) <= _MOST_GUESSES:
            rows = new_trials(pairs.repeat(len(ratings), 0), np.tile(ratings, (len(pairs), 1)), LOG)
        places = {row: place for place, row in enumerate(row_hashes(rows).tolist())}
        tables: list[Iterable[int]] = [*logs, *(dict(sheet).values() for sheet in self.sheets)]
        found = [(places[h], n) for n, table in enumerate(tables) for h in table if h in places]
        trials = rows[[place for place, _ in found]]
        trials["told_at"] = [table for _, table in found]
        return trials


def places_of(numbers: Floats | Ints | list[int], trials: Trials) -> Ints:
    """Where each of these numbers is among the trials, or -1."""
    if not len(trials):
        return np.full(len(numbers), -1)
    order = trials["number"].argsort(kind="stable")  # which is quick, as they are nearly in order
    found = order[np.searchsorted(trials["number"][order], numbers).clip(max=len(order) - 1)]
    return np.where(trials["number"][found] == numbers, found, -1)
