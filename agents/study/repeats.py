"""Finds rows of a log that were told before, although they have no id.

A whole told log is found by its rows' hashes. For other rows, each test gives the chance that new
trials would agree so well with told ones. It takes the rows' pairs as given, since a study may well
ask for the same ones again. docs/reference/studies.md has the error rates.
"""

import base64
import dataclasses
import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import bdtrc, gammainc

from matching_gym.core.state import Bools, Floats, Ints

from .record import Trials

Corrections = list[tuple[int, int]]  # a row's hash before, and now
FRAME = "a DataFrame"  # in place of a file's name
_MOST_ALIKE = 1.25  # rows like a told log's, for each of its own, if they may lie scattered
FEW_ROWS = 10  # fewer may well be another table's by chance
# Divided by the number of told tables, so that a long study is not stopped for its length.
_STOPPING_CHANCE, _STOPPING_CHANCE_OF_A_COPY = 1e-3, 0.02
# Until pairs have been tried twice, their ratings are guessed to agree with a power of the chance
# between any two trials. Each power has a weight, and the second stands for very steady raters.
_WEIGHTS_BY_POWER, _MOST_GAIN = {1 / 3: 1, 1 / 8: 0.03}, 100
# What that guess is worth, what bad luck may hide, and how many can show that ratings never agree.
_GUESS_COUPLES, _UNSEEN_COUPLES, _FEW_COUPLES = 10, 3, 200
_INSPECTED_ROWS, _FINE_DIGITS = 50, 5
_COMPARED_TABLES, _MOST_EDITS, _MIXER = 3, 3, np.int64(0x1E3779B97F4A7C15)


@dataclasses.dataclass(frozen=True, eq=False)
class ToldLog:
    """What a study keeps of a log: a hash of each row."""

    name: str
    rows: Ints
    remarks: int | None  # as in `Log`, unless an earlier release took it
    has_ids: bool

    @classmethod
    def restored(cls, saved: dict[str, Any]) -> "ToldLog":
        rows = np.frombuffer(base64.b64decode(saved["rows"]), "<i8")
        return cls(saved["name"], rows, saved.get("remarks"), saved.get("has_ids", False))

    def saved(self) -> dict[str, Any]:
        return vars(self) | {"rows": base64.b64encode(self.rows.tobytes()).decode()}

    def within(self, later: "ToldLog", free: Bools, corrections: Corrections) -> Bools | None:
        """A later log's `free` rows that are all of this log, as it was told or as corrected."""
        size, places, told = len(self.rows), np.flatnonzero(free), Counter(self.rows.tolist())
        corrected = told.copy()
        for before, now in corrections:
            if corrected[before]:
                corrected.update({before: -1, now: 1})
        # Scattered rows of another file may agree by chance, if it has many more that are alike.
        alike = np.isin(later.rows[places], list(told | corrected)).sum()
        may_scatter = self.name == later.name or size > 1 and alike <= _MOST_ALIKE * size + 1
        for part in (places[:size], places[-size:], places)[: 2 + may_scatter]:
            for waiting in told.copy(), corrected.copy():
                found = np.zeros_like(free)
                for place, row in zip(part.tolist(), later.rows[part].tolist(), strict=True):
                    found[place] = waiting[row] > 0
                    waiting[row] -= 1
                if found.sum() == size:
                    return found
        return None

    def parts(self, logs: list["ToldLog"], corrections: Corrections) -> dict["ToldLog", Bools]:
        """The told logs that this one holds, or else one that holds it, each with its rows here."""
        free, found = np.ones(len(self.rows), np.bool_), {}
        rows = {*self.rows.tolist(), *dict(corrections)}  # one row rules out nearly every log
        likely = [told for told in logs if told.rows[0] in rows]
        for told in sorted(likely, key=lambda told: (told.name != self.name, -len(told.rows))):
            if (places := told.within(self, free, corrections)) is not None:
                free, found[told] = free & ~places, places
        # One DataFrame is no sign that another is the same log, and a long one holds any few rows.
        own = dataclasses.replace(self, name="") if self.name == FRAME else self
        for told in () if found else (log for log in logs if len(log.rows) > len(self.rows)):
            every = np.ones(len(told.rows), np.bool_)
            if own.rows[0] in told.rows and own.within(told, every, corrections) is not None:
                return {told: free}
        return found


def _labels(trials: Trials) -> Ints:
    """One number for each trial's pair, one for its ratings, and one for both."""
    # Rounded, since another export of the same trials may differ in the last digits.
    ratings = (np.nan_to_num(trials["rewards"]).astype("<f4") + 0.0).view("<i8").ravel()
    pairs = trials["pair"].copy().view("<i8").ravel()
    return np.array([pairs, ratings, ratings * _MIXER + pairs])


def _counts(own: Ints, told: Ints) -> tuple[Ints, Ints, Ints]:
    """How often each side has each distinct label, and which of those each entry has."""
    distinct, which = np.unique(np.r_[own, told], return_inverse=True)
    first = np.bincount(which[: len(own)], minlength=len(distinct))
    return first, np.bincount(which) - first, which


def _precision(rewards: Floats) -> tuple[float, bool]:
    """A row's usual number of digits, and whether they are too many to come from a short scale."""
    texts = ("".join(f"{x:.6g}".strip("-0.na") for x in row) for row in rewards)
    digits = float(max(np.median([len(text.replace(".", "")) for text in texts]), 1))
    scaled = np.nan_to_num(rewards) * math.lcm(*range(1, 11))  # whole for a rating like 4/9
    return digits, digits >= _FINE_DIGITS and not np.allclose(scaled, scaled.round(), 0, 0.01)


def _agreements(rows: Trials, own: Ints, told: Ints) -> Iterator[tuple[float, float]]:
    """High estimates of the chance that two trials of one pair are rated alike, with weights."""
    # Couples within a table, since there none is a repeat of the other.
    counts = [np.r_[_counts(*labels)[:2]] for labels in zip(own, told, strict=True)]
    counts.append(np.array([own.shape[1], told.shape[1]]))
    paired, alike, both, every = (n @ (n - 1.0) / 2 for n in counts)
    digits, are_fine = _precision(rows["rewards"][:_INSPECTED_ROWS])
    across = (alike + (every < _FEW_COUPLES and not are_fine)) / (every + 2) + 0.1**digits
    error = (both - both**2 / max(paired, 1)) ** 0.5
    for power, weight in _WEIGHTS_BY_POWER.items():
        guess = min(across**power, _MOST_GAIN * across)
        unseen = min(paired * guess, _UNSEEN_COUPLES) / (1 + both / _UNSEEN_COUPLES)
        high = (both + 2 * error + unseen + guess * _GUESS_COUPLES) / (paired + _GUESS_COUPLES)
        yield min(high, 1.0), weight


def _chance_in_order(own: Ints, told: Ints, agreement: float) -> float:
    """Of the least likely run of rows that follow one another as told trials did."""
    tries, alike = ((a + b - 2)[n[: own.shape[1]]] for a, b, n in map(_counts, own[::2], told[::2]))
    surprises = -np.log(np.maximum(alike / tries.clip(1), agreement))  # less the row and its twin
    surprises[1:] *= (own[:2, 1:] != own[:2, :-1]).all(axis=0)  # or sorting may explain the row
    totals, length, chance = np.r_[0, surprises.cumsum()], 1, 1.0
    while chance and len(starts := np.flatnonzero(np.isin(own[2], told[2]))):
        alignments, step = np.dot(*_counts(own[0], told[0])[:2]), (length + 1) // 2
        chance = min(chance, alignments * np.exp(totals[starts] - totals[starts + length]).min())
        own, told = ((n ^ n >> 29)[:, :-step] * _MIXER + n[:, step:] for n in (own, told))
        length += step  # each label now stands for so many rows
    return chance


def _chance_in_any_order(own: Ints, told: Ints, agreement: float) -> float:
    (*tries, pairs), (count, other, keys) = map(_counts, own[::2], told[::2])
    pair = pairs[np.unique(keys, return_index=True)[1]]
    # Where a pair has few trials, a twin is a surprise in itself.
    by_chance = 1 - (1 - agreement) ** np.maximum(*tries)
    chances = np.minimum(*tries) * (by_chance < 0.9)
    twins, total = np.minimum(count, other)[chances[pair] > 0].sum(), chances.sum()
    of_twins = bdtrc(twins - 1, total, by_chance @ chances / total) if twins else 1.0
    # Where it has many, repeats split each of its ratings too evenly between the two tables.
    both, pool = count + other, np.add(*tries)[pair]
    share, rest = tries[0][pair] / pool, 1 - both / pool
    variance = both * share * (1 - share) * rest * pool / (pool - 1).clip(1)  # hypergeometric
    if not (weights := (both > 1) * (variance > 0) / (variance + 1)).any():
        return of_twins
    # A gamma law of the same mean and variance, with a twelfth for the rounding to whole counts.
    seen, expected = (weights @ (x + 1 / 12) for x in ((count - both * share) ** 2, variance))
    shape = expected**2 / (weights**2 @ ((2 * variance**2 + variance) / rest.clip(0.1)))
    return min(of_twins, gammainc(shape, shape * seen / expected))


def likeness(rows: Trials, trials: Trials, is_wary: bool) -> tuple[bool, bool]:
    """Whether the rows copy a told table but for a few edits, and whether that is beyond chance.

    Rows that are no such copy may agree beyond chance too.
    """
    own, told, size, copies = _labels(rows), _labels(trials), len(rows), False
    if not (has_twin := np.isin(told[2], own[2])).any():
        return False, False
    # Repeats show best against what they came from: all trials, the latest, or one table.
    _, starts, sizes = np.unique(trials["told_at"], return_index=True, return_counts=True)
    closeness = np.add.reduceat(has_twin, starts, dtype=int).clip(max=size) / sizes.clip(size)
    tables, closest = int(np.sum(sizes > 1)) or 1, np.argsort(-closeness)[:_COMPARED_TABLES]
    parts = {(starts[n], starts[n] + sizes[n]): tables for n in closest}
    parts |= {(max(len(trials) - size, 0), len(trials)): 1, (0, len(trials)): 1}
    guesses = list(_agreements(rows, own, told))
    for (start, end), choices in parts.items():
        part, most = told[:, start:end], max(size, end - start)
        twins = int(np.minimum(*_counts(own[2], part[2])[:2]).sum())
        edits = min(1 + most // FEW_ROWS, _MOST_EDITS) if is_wary else most >= FEW_ROWS
        is_copy = twins >= max(most - edits, most / 2)
        limit = (_STOPPING_CHANCE_OF_A_COPY if is_copy else _STOPPING_CHANCE) / tables / choices
        tests = _chance_in_any_order, _chance_in_order
        if any(all(w * test(own, part, c) < limit for c, w in guesses) for test in tests):
            return is_copy, True
        copies |= is_copy
    return copies, False
