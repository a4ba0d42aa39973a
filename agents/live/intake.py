"""The one way in for trials. Each is known by our number or by the user's id, and counts once."""

import dataclasses
import warnings

import numpy as np

from matching_gym.checks import counted, listing
from matching_gym.core.state import Bools, Ints

from .coincidence import FEW_ROWS, likeness
from .growth import ToldLog
from .ledger import Ledger
from .listing import in_words
from .logs import FRAME, Log, studies_in
from .record import LOG, PAST, SHEET, Trials, row_hashes
from .validating import Where, check_trials

_MOST_SHOWN = 5
_OURS_IF_FITTING = 0.75  # the share of an unmarked table's numbers that go with our trials
_AS_NEW = "If they are other trials, give as_new=True or --as-new, or name ids with id_column="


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
    differing: int = 0
    _seen: dict[int | str, tuple[bytes, str]] = dataclasses.field(default_factory=dict)

    def take_log(self, log: Log) -> None:
        ledger, rows, where = self.ledger, log.rows, log.records.where
        rows["number"] = self._our_numbers(log)
        is_unknown = (rows["number"] == 0) & [i not in ledger.record.ids for i in log.ids or [""]]
        if not is_unknown.any():
            return self.take(rows, log.ids, where, ~is_unknown)
        check_trials(ledger.roster, rows, where, is_unknown, True)
        own = ToldLog(log.name, row_hashes(rows[is_unknown]), log.remarks(int(is_unknown.argmax())))
        parts, is_offered = self._parts(log, own) if self.only_new else {}, ~is_unknown
        is_offered[is_unknown] = ~np.any([*parts.values()], axis=0)
        if not self.as_new and (is_unknown & is_offered).any():
            self._refuse_repeats(log, rows[is_unknown & is_offered], bool(parts))
        self.take(rows, log.ids, where, is_offered)
        if not log.ids and all(len(part.rows) <= len(own.rows) for part in parts):
            ledger.logs = [told for told in ledger.logs if told not in parts] + [own]

    def take(self, rows: Trials, ids: list[str] | None, where: Where, is_offered: Bools) -> None:
        """Record the offered rows that are no told trial. One that differs from its is named."""
        ledger, numbers = self.ledger, rows["number"]
        for row, key in enumerate(ids or numbers.tolist()):
            numbers[row] = ledger.record.ids.get(key, numbers[row])
            if key in self._seen:
                is_offered[row], (first, place) = False, self._seen[key]
                if first != rows[row].tobytes():
                    raise ValueError(
                        f"{place} and {where(row, 0)} differ on trial {key}. Mend one, move an "
                        "extra trial to a table for --past, or choose a worksheet with --sheet"
                    )
            elif key:
                self._seen[key] = rows[row].tobytes(), where(row, 0)
        is_pending = np.isin(numbers, list(ledger.flight.planned))
        told, is_told, is_same = ledger.record.compare(numbers * ~is_pending, rows)
        # Of the numbers that an earlier release closed, it is not known which were cancelled.
        is_cancelled = ~(is_pending | is_told) & (numbers > ledger.record.earlier)
        is_closed, differs = ledger.roster.is_closed(rows["pair"]), is_offered & is_told & ~is_same
        is_new = is_pending | (numbers == 0) | is_cancelled & (self.unplanned | is_closed)
        is_new, mended = is_new & is_offered, differs & self.correct & (told["number"] > 0)
        rows["is_discarded"] = np.where(is_new, is_closed, told["is_discarded"])
        check_trials(ledger.roster, rows, where, is_new, is_closed)
        if mended.any():
            ledger.correct(rows, where, mended)
        ledger.take(new := rows[is_new])
        if ids:
            own = np.array(ids, object)[is_new]
            ledger.record.ids.update(zip(own, new["number"].tolist(), strict=True))

        left = np.flatnonzero(differs & ~mended)
        notes = [self._difference(rows[n], told[n], where(n, 0)) for n in left[:_MOST_SHOWN]]
        if len(more := numbers[left[_MOST_SHOWN:]]):
            notes.append(f"the trials {listing(more)} differ too")
        if count := new["is_discarded"].sum():
            notes.append(f"{counted(count, 'trial')} of leavers or closed pairs: kept as discarded")
        if len(more := numbers[is_cancelled & ~is_new]):
            notes.append(f"left out cancelled trials {listing(more)}; if they ran, add --unplanned")
        if (count := np.sum(is_told & ~mended & (rows["source"] != SHEET))) and not ids:
            notes.append(f"{count} rows have the numbers of trials already told, and are left out")
        for note in notes:
            warnings.warn(note, stacklevel=4)
        self.recorded += len(new)
        self.corrected += int(mended.sum())
        self.differing += len(left)
        self.repeated += int(np.sum(~is_new & ~differs))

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
            raise ValueError(f"{sheet.source} is a sheet of another study, {other}")
        is_issued = np.isin(log.numbers, np.arange(ledger.flight.issued + 1))
        numbers = np.where(is_issued, log.numbers, 0).astype(np.int64)
        pairs = zip(numbers.tolist(), map(tuple, rows["pair"].tolist()), strict=True)
        is_moved = np.array([planned.get(number, pair) != pair for number, pair in pairs], bool)
        for row in np.flatnonzero((numbers == 0) & (source == SHEET))[:1].tolist():
            raise ValueError(
                f"{log.records.where(row, 0)}: no such trial was asked for; move an extra trial "
                "to a table of its own, and tell that with --past"
            )
        for row in np.flatnonzero(is_moved & (source == SHEET) & (not self.unplanned))[:1].tolist():
            asked, ran = ledger.roster.names([planned[numbers[row]], rows["pair"][row]])
            raise ValueError(
                f"{log.records.where(row, 0)}: trial {numbers[row]} was planned as {asked}, not "
                f"{ran}; if that is what ran, add --unplanned"
            )
        if SHEET in source or marks or self.as_new:
            return numbers * (SHEET in source or marks == {ledger.study})
        told, is_told, is_same = ledger.record.compare(numbers, rows)
        is_asked = (told["source"] == SHEET) & ((source == LOG) | is_same)
        is_export = all(map(sheet.lookup, ("source", "note")))
        fits = is_told & (told["pair"] == rows["pair"]).all(axis=1) & (is_export | is_asked)
        if np.sum(fits | is_same & (told["number"] == 0)) < _OURS_IF_FITTING * is_told.sum():
            numbers[:] = 0
            if (is_told & (source == LOG) & (is_asked | (told["number"] == 0))).any():
                message = "has the numbers of trials already told, but is taken for other trials"
                warnings.warn(f"{sheet.source} {message}", stacklevel=4)
        return numbers * (is_told | np.isin(numbers, list(planned)) & ~is_moved & (source == LOG))

    def _parts(self, log: Log, own: ToldLog) -> dict[ToldLog, Bools]:
        """The logs from which this one has grown, each with its rows here."""
        found = own.parts(self.ledger.logs, self.ledger.record.corrected_hashes())
        for told in [told for told in found if found[told].sum() < FEW_ROWS]:
            doubt = f"{counted(found[told].sum(), 'row')} of {log.name} may repeat {told.name}"
            if told.remarks and told.remarks not in map(log.remarks, range(len(log.rows))):
                if not log.ids:
                    raise ValueError(f"{doubt}, although other cells differ. {_AS_NEW}")
                del found[told]
            elif told.name != log.name:
                warnings.warn(f"{doubt}, and are left out. {_AS_NEW}", stacklevel=4)
        is_file = log.name != FRAME and not log.ids and LOG in log.rows["source"]
        if is_file and not found and any(told.name == log.name for told in self.ledger.logs):
            raise ValueError(
                f"{log.name} has not just grown: rows that were told are changed or gone. Mend a "
                "told trial with correct first, or give another log a name of its own"
            )
        return found

    def _refuse_repeats(self, log: Log, rows: Trials, has_grown: bool) -> None:
        """Rows that are not known may still repeat told trials, unless both have ids."""
        record, pending = self.ledger.record, self.ledger.flight.pending
        told, doubt, is_past = record.all(), None, PAST in rows["source"]
        told = told[~np.isin(told["number"], [*record.ids.values()] if log.ids else [])]
        is_wary = (self.only_new or is_past and len(rows) >= FEW_ROWS) and not log.ids
        pairs = set(map(tuple, rows["pair"].tolist())) if is_past else set()
        if self.only_new and pairs <= pending.keys() and len(rows) == len(pairs) > len(pending) / 2:
            doubt = f"{log.name} has the pending trials' pairs; tell the round's own sheet"
        for trials in told, record.recovered([own.rows for own in self.ledger.logs], rows):
            twins, is_beyond_chance = likeness(rows, trials, is_wary)
            if is_beyond_chance or twins and not has_grown:
                is_wary |= is_beyond_chance
                doubt = (
                    f"{twins} rows of {log.name} look like trials that were already told, and "
                    "counting one twice voids the certificate. Take out those that were, and mend "
                    "any with correct, or give only_new=True for a log that has only grown"
                )
        if doubt and is_wary:
            raise ValueError(f"{doubt}. {_AS_NEW}")
        if doubt:
            warnings.warn(f"{doubt}. So few may agree by chance, and are recorded", stacklevel=4)
