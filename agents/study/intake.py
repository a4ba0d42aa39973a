"""The one way in for trials. Each is known by our number or by the user's id, and counts once."""

import dataclasses
import warnings
from itertools import compress
from typing import Any

import numpy as np

from matching_gym.checks import counted, listing
from matching_gym.core.state import Bools, Ints
from matching_gym.errors import StudyWarning, TableError

from .ledger import Ledger
from .logs import Log, studies_in
from .record import LOG, NEVER_FRESH, PAST, SHEET, Trials, row_hashes
from .repeats import FEW_ROWS, FRAME, ToldLog, likeness
from .trials import Where, check_trials, in_words

_MOST_SHOWN, _SURE_ROWS = 5, 100  # a copy of so many is never let in
_OURS_IF_FITTING = 0.75  # the share of an unmarked table's numbers that go with our trials
_CHANGED_IF_SHARED = 1 / 3  # the share of rows at which a past table is its namesake, changed
_AS_NEW = "If they are other trials, give as_new=True or --as-new"
_SETTLE = (
    "Take out the rows that were told, and mend any with correct. For a log that has only grown, "
    f"give only_new=True. {_AS_NEW}. Ids, by id_column= or --id-column, avoid such doubts"
)


@dataclasses.dataclass
class Intake:
    """Takes rows as the user asked, and counts what became of them. A refusal changes nothing."""

    ledger: Ledger
    only_new: bool = False
    as_new: bool = False
    correct: bool = False
    unplanned: bool = True  # take other partners, and cancelled trials
    recorded: int = 0
    repeated: int = 0
    corrected: int = 0
    halves: int = 0  # ratings that were kept without the other side's
    differing: int = 0
    _seen: dict[object, tuple[bytes, str]] = dataclasses.field(default_factory=dict)

    def take_log(self, log: Log) -> None:
        ledger, rows, where = self.ledger, log.rows, log.records.where
        rows["number"] = self._our_numbers(log)
        is_clear = self.join(rows, log.ids, where, log.is_half)
        is_unknown = (rows["number"] == 0) & ~log.is_half
        if log.ids:  # a lone rating of a trial that we never asked for proves nothing new
            unasked = {n for n, own in ledger.flight.rated.items() if own.asked_at == NEVER_FRESH}
            is_unknown &= np.isin([ledger.record.ids.get(own, 0) for own in log.ids], [0, *unasked])
        if not is_unknown.any():
            return self.take(rows, log.ids, where, is_clear, log.is_half)
        check_trials(ledger.roster, rows, where, is_unknown, True)
        own = ToldLog(log.name, row_hashes(rows[is_unknown]), log.remarks, bool(log.ids))
        parts, is_offered = {} if self.as_new else self._parts(log, own), ~is_unknown & is_clear
        is_offered[is_unknown] = ~np.any([*parts.values()] if self.only_new else [], axis=0)
        if not self.as_new and (is_unknown & is_offered).any():
            self._refuse_repeats(log, rows[is_unknown & is_offered], parts)
        self.take(rows, log.ids, where, is_offered, log.is_half)
        if log.ids:  # its rows are no part of the logs without
            own, parts = dataclasses.replace(own, rows=own.rows[is_offered[is_unknown]]), {}
        if len(own.rows) >= max((len(part.rows) for part in parts), default=1):
            ledger.logs = [told for told in ledger.logs if told not in parts] + [own]

    def join(self, rows: Trials, ids: list[str] | None, where: Where, is_half: Bools) -> Bools:
        """Complete each half whose trial has the other side's rating, so that it is checked whole.

        Returns the rows to go on with: all but those that contradict a lone rating.
        """
        ledger, is_clear = self.ledger, np.ones(len(rows), np.bool_)
        rated = ledger.flight.rated.items() if is_half.any() else ()
        kept: dict[object, Any] = {n: (own.pair, np.array(own.ratings, float)) for n, own in rated}
        for row in np.flatnonzero(is_half).tolist():
            number, given = int(rows["number"][row]), rows["rewards"][row]
            key = ledger.record.ids.get(ids[row], number or ids[row]) if ids else number
            own = tuple(rows["pair"][row].tolist())
            pair, ratings = kept.setdefault(key, (own, given.copy())) if key else (own, given)
            if pair == own and not (np.abs(given - ratings) > 0).any():
                given[:] = np.fmax(given, ratings)
                is_half[row] = np.isnan(given).any()
            elif not self.correct:
                is_clear[row] = False
                self.differing, self.repeated = self.differing + 1, self.repeated - 1
                warnings.warn(
                    f"{where(row, 0)}: trial {key} differs from the lone rating that was told, "
                    "which stays. If this is a correction, use correct or tell --correct",
                    StudyWarning,
                    stacklevel=4,
                )
        return is_clear

    def _is_first(self, key: int | str, row: Trials, place: str) -> bool:
        """Of the rows with this number or id and the same sides' ratings, in any of the tables."""
        blanks = np.isnan(row["rewards"]).tobytes()
        first = self._seen.setdefault((key, blanks), own := (row.tobytes(), place))
        if first[0] != own[0]:
            raise TableError(
                f"{first[1]} and {place} differ on trial {key}. Mend one, move an extra trial to "
                "a table for --past, or choose a worksheet with --sheet"
            )
        return first is own

    def take(
        self, rows: Trials, ids: list[str] | None, where: Where, is_offered: Bools, is_half: Bools
    ) -> None:
        """Record the offered rows that are no told trial. One that differs from its is named."""
        ledger, numbers = self.ledger, rows["number"]
        for row, own in enumerate(ids or ()):
            numbers[row] = ledger.record.ids.get(own, numbers[row])
            is_offered[row] &= self._is_first(own, rows[row], where(row, 0))
        for row in np.flatnonzero(numbers).tolist():
            is_offered[row] &= self._is_first(int(numbers[row]), rows[row], where(row, 0))
        is_pending = np.isin(numbers, list(ledger.flight.planned))
        told, is_told, is_same = ledger.record.compare(numbers * ~is_pending, rows)
        if (is_half & is_told).any():  # the blank is no difference
            is_blank = np.isnan(rows["rewards"]) & (is_half & is_told)[:, None]
            rows["rewards"][is_blank] = told["rewards"][is_blank]
            is_same = ledger.record.compare(numbers * ~is_pending, rows)[2]
        is_stray = is_half & (numbers == 0) & (not ids)
        # Of the numbers that an earlier release closed, it is not known which were cancelled.
        is_cancelled = ~(is_pending | is_told) & (numbers > ledger.record.earlier)
        is_closed, differs = ledger.roster.is_closed(rows["pair"]), is_offered & is_told & ~is_same
        is_new = is_pending | (numbers == 0) | is_cancelled & (self.unplanned | is_closed)
        is_new &= is_offered & ~is_stray
        mended = differs & self.correct & (told["number"] > 0)
        rows["is_discarded"] = np.where(is_new, is_closed, told["is_discarded"])
        check_trials(ledger.roster, rows, where, is_new, is_closed, is_half)
        if mended.any():
            ledger.correct(rows, where, mended)
        new = self._record(rows, ids or [], is_new, is_half)

        left = np.flatnonzero(differs & ~mended)
        notes = [self._difference(rows[n], told[n], where(n, 0)) for n in left[:_MOST_SHOWN]]
        if len(more := numbers[left[_MOST_SHOWN:]]):
            notes.append(f"the trials {listing(more)} differ too")
        if count := new["is_discarded"].sum():
            notes.append(f"{counted(count, 'trial')} of leavers or closed pairs: kept as discarded")
        if len(more := numbers[is_cancelled & ~is_new]):
            notes.append(f"left out cancelled trials {listing(more)}; if they ran, add --unplanned")
        if (count := np.sum(is_told & ~mended & (rows["source"] != SHEET))) and not ids:
            notes.append(f"{count} rows were already told, by number, and are left out. {_AS_NEW}")
        if is_stray.any():
            notes.append(
                f"left out {counted(is_stray.sum(), 'incomplete row')} of no pending trial"
            )
        for note in notes:
            warnings.warn(note, StudyWarning, stacklevel=4)
        self.recorded += len(new)
        self.corrected += int(mended.sum())
        self.differing += len(left)
        self.repeated += int(np.sum(~is_new & ~differs & ~is_stray))

    def _record(self, rows: Trials, ids: list[str], is_new: Bools, is_half: Bools) -> Trials:
        """Returns the trials that went into the record."""
        ledger, is_whole = self.ledger, is_new & ~is_half
        ledger.take(whole := rows[is_whole])
        taken = dict(zip(compress(ids, is_whole), whole["number"].tolist(), strict=False))
        ledger.record.ids.update(taken)
        if not (is_half := is_new & is_half).any():
            return whole
        is_half &= ~np.isin(rows["number"], whole["number"])
        is_half[[row for row, own in enumerate(ids) if own in taken]] = False
        before = ledger.flight.lone_ratings(ledger.roster.problem.shape)
        joined = ledger.take_halves(rows[is_half], [*compress(ids, is_half)])
        after = ledger.flight.lone_ratings(ledger.roster.problem.shape)
        self.halves += int(np.maximum(after - before, 0)[:, 0].sum())
        return np.append(whole, joined)

    def _difference(self, row: Trials, told: Trials, place: str) -> str:
        roster, rest = self.ledger.roster, "An earlier release kept only totals, so it stays"
        if told["number"]:
            before = in_words(roster, told) + ", and discarded" * bool(told["is_discarded"])
            rest = f"It stays as {before}. If this is a correction, use correct or tell --correct"
        now = in_words(roster, row)
        return f"{place}: trial {row['number']} differs from what was told: it has {now}. {rest}"

    def _our_numbers(self, log: Log) -> Ints:
        """0 for a row that has none. A column `trial` may also hold the user's own count."""
        ledger, sheet, rows, source = self.ledger, log.records.sheet, log.rows, log.rows["source"]
        marks, planned = studies_in(sheet), ledger.flight.planned
        for other in sorted(marks - {ledger.study}) if PAST not in source else ():
            raise TableError(f"{sheet.source} is a sheet of another study, {other}")
        is_issued = log.numbers == log.numbers.round().clip(0, ledger.flight.issued)
        numbers = np.where(is_issued, log.numbers, 0).astype(np.int64)
        pairs = zip(numbers.tolist(), map(tuple, rows["pair"].tolist()), strict=True)
        is_moved = np.array([planned.get(number, pair) != pair for number, pair in pairs], bool)
        for row in np.flatnonzero((numbers == 0) & (source == SHEET))[:1].tolist():
            raise TableError(
                f"{log.records.where(row, 0)}: no such trial was asked for; move an extra trial "
                "to a table of its own, and tell that with --past"
            )
        for row in np.flatnonzero(is_moved & (source == SHEET) & (not self.unplanned))[:1].tolist():
            asked, ran = ledger.roster.names([planned[numbers[row]], rows["pair"][row]])
            raise TableError(
                f"{log.records.where(row, 0)}: trial {numbers[row]} was planned as {asked}, not "
                f"{ran}; if that is what ran, add --unplanned"
            )
        if SHEET in source or marks == {ledger.study}:
            return numbers
        if marks or self.as_new:
            return np.zeros_like(numbers)
        is_pending = np.isin(numbers, list(planned)) & ~is_moved & (source == LOG)
        return self._recognised(log, numbers, is_pending)

    def _recognised(self, log: Log, numbers: Ints, is_pending: Bools) -> Ints:
        """A table with no mark keeps its numbers if it is our sheet, or our list of trials."""
        sheet, rows, is_past = log.records.sheet, log.rows, PAST in log.rows["source"]
        if not (is_export := all(map(sheet.lookup, ("source", "note")))) and log.ids:
            return np.zeros_like(numbers)
        told, is_told, is_same = self.ledger.record.compare(numbers, rows)
        is_earlier, is_asked = is_told & (told["number"] == 0), told["source"] == SHEET
        fits = (told["pair"] == rows["pair"]).all(axis=1)
        fits &= is_export | is_asked & (is_same | (not is_past))
        if np.where(is_earlier, is_same, fits)[is_told].sum() >= _OURS_IF_FITTING * is_told.sum():
            return np.where(is_told | is_pending, numbers, 0)
        if (is_asked | is_earlier).any() and not is_past:
            message = "has the numbers of trials already told, but is taken for other trials"
            warnings.warn(f"{sheet.source} {message}", StudyWarning, stacklevel=5)
        return np.zeros_like(numbers)

    def _parts(self, log: Log, own: ToldLog) -> dict[ToldLog, Bools]:
        """The logs from which this one has grown, each with its rows here."""
        logs = [told for told in self.ledger.logs if not (told.has_ids and own.has_ids)]
        found = own.parts(logs, self.ledger.record.corrected_hashes())
        for told, rows in [*found.items()] if self.only_new else ():
            doubt = f"{counted(rows.sum(), 'row')} of {log.name} may repeat {told.name}"
            is_few, is_namesake = rows.sum() < FEW_ROWS, told.name == log.name and not log.ids
            is_twin = is_few and len(told.rows) == len(own.rows)
            may_be_chance = is_few or np.count_nonzero(np.diff(rows)) > 2  # or scattered
            if is_twin and told.remarks not in (None, own.remarks):
                if not log.ids:
                    raise TableError(f"{doubt}, although other cells differ. {_SETTLE}")
                del found[told]
            elif may_be_chance and not (is_namesake and (is_twin or log.name != FRAME)):
                warnings.warn(f"{doubt}, and are left out. {_AS_NEW}", StudyWarning, stacklevel=4)
        if found or not self.only_new or log.name == FRAME:
            return found
        is_meant_to_grow = LOG in log.rows["source"] and not log.ids
        for told in (told for told in logs if told.name == log.name):
            shared = np.isin(own.rows, told.rows).sum() / min(len(own.rows), len(told.rows))
            if is_meant_to_grow or shared >= _CHANGED_IF_SHARED:
                raise TableError(
                    f"{log.name} has not just grown: rows that were told are changed or gone. Mend "
                    f"a told trial with correct first. {_AS_NEW}, or another name to the file"
                )
        return found

    def _refuse_repeats(self, log: Log, rows: Trials, parts: dict[ToldLog, Bools]) -> None:
        """Rows that are not known may still repeat told trials, unless both have ids."""
        record, pending = self.ledger.record, set(self.ledger.flight.planned.values())
        told, doubt, is_past = record.all(), None, PAST in rows["source"]
        told = told[~np.isin(told["number"], [*record.ids.values()] if log.ids else [])]
        is_wary = is_past and (self.only_new or len(rows) >= FEW_ROWS) and not log.ids
        pairs = set(map(tuple, rows["pair"].tolist())) if is_past and self.only_new else set()
        if pairs <= pending and len(rows) == len(pairs) > len(pending) / 2:
            doubt = f"{log.name} has the pending trials' pairs; tell the round's own sheet"
        for trials in told, record.recovered([own.rows for own in self.ledger.logs], rows):
            is_copy, is_beyond_chance = likeness(rows, trials, is_wary)
            if is_beyond_chance or is_copy and not (parts and self.only_new):
                doubt = f"rows of {log.name} look like trials that were already told"
            if is_beyond_chance or doubt and is_wary:
                raise TableError(
                    f"{doubt}, and counting one twice voids the certificate. {_SETTLE}"
                )
        for part, held in [*parts.items()][: not self.only_new]:
            doubt = f"{held.sum()} rows of {log.name} repeat {part.name}, which was already told"
            if held.all() and len(held) >= _SURE_ROWS:
                raise TableError(f"{doubt}. {_SETTLE}")
        if doubt:
            warnings.warn(
                f"{doubt}. They may agree by chance, and are recorded", StudyWarning, stacklevel=4
            )
