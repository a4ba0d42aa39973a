"""Whether the high or the low numbers of a table are the better ones.

It is settled by the user, or by a plain header that the numbers bear out, or by numbers that
cannot be ranks. Any other word only chooses the reading that a warning then announces.
"""

import dataclasses
import re
from pathlib import PurePath

import numpy as np

from ..core.state import Floats
from . import headers
from .headers import MEAN_WORDS, RANK_WORDS, is_only, says
from .options import ReadOptions
from .sheet import warn
from .table import Table

_RANK, _SCORE = {"rank", "ranking"}, MEAN_WORDS | {"rate"}
_OUR_TERMS = {"mean", "reward", "utility", "payoff", "mu", "eta"}
_DOUBTS = RANK_WORDS | set("best worst lower least cost distance minute grade position".split())
_ONE_IS_BEST = re.compile(r"(?<!to )\b1\W*((is|being|for|the|your) )*(best|top|first|most)", re.I)
_SHORT_SCALE = 5  # grades and agreement scales up to this run either way
_MOST_TIED_FIRST = 2  # on average; with more zeros than this, they are hardly first places
_OWNERS = "the players'", "the arms'"
_READINGS = "means, where higher is better", "ranks, where lower is better"


def suggests_ranks(heading: str) -> bool:
    hinted = says(heading, RANK_WORDS) and not says(heading, _SCORE)
    return hinted or says(heading, _RANK) or bool(_ONE_IS_BEST.search(heading))


def _are_places(own: Floats) -> bool:
    """Whether each row counts its places from the top, perhaps with ties."""
    strays = (np.sort(own) > np.arange(1, own.shape[1] + 1)) | (own % 1 > 0) | (own < 0)
    return not strays.any() and bool((own > 1).any() or (own.sum(axis=1) == 1).all())


def _varies(own: Floats) -> bool:
    """Whether anyone tells two partners apart."""
    return bool((np.diff(np.sort(own)) > 0).any())


def _could_be_ranks(own: Floats) -> bool:
    given, partners = own[~np.isnan(own)], own.shape[1]
    if (given % 1).any():  # tied places may be averaged
        return not (given % 0.5).any() and 1 <= given.min() and given.max() <= partners
    each_has_a_first = ((own == 1).any(axis=1) | np.isnan(own).all(axis=1)).all()
    # The highest number may stand for no rank, as 99 often does.
    is_short = given.max() <= max(partners, _SHORT_SCALE) or np.unique(given)[-2] <= partners
    counts_places = given.max() > 1 or _are_places(own)
    return bool(counts_places and given.min() >= -1 and (is_short or each_has_a_first))


def _judge(table: Table, own: Floats, usual: str | None) -> tuple[bool, bool]:
    """Whether the table is taken as ranks, and whether it allows no other reading."""
    header = table.heading + (f" {table.corner}" if says(table.corner, _DOUBTS | _SCORE) else "")
    around, are_places = f"{PurePath(table.source).name} {table.remarks}", _are_places(own)
    ranked = suggests_ranks(table.heading) or says(header, _RANK)
    is_stated = ranked or says(header, _SCORE)
    if not is_stated:
        ranked = usual == "ranks" or (are_places and says(around, _RANK))
    if is_only(header, _OUR_TERMS) or not _varies(own):
        return ranked, True
    is_presumed = usual is not None and not says(around, _SCORE)
    is_plain = is_only(header, _RANK | _SCORE) if headers.words(header) else is_presumed
    if is_plain and not table.remarks and (ranked or usual != "ranks"):
        return ranked, ranked == are_places
    return ranked, not (ranked or _could_be_ranks(own) or says(f"{header} {around}", _DOUBTS))


def _unranked_mark(source: str, own: Floats) -> float | str:
    """The number that stands for no rank, where the user has not said."""
    low = np.unique(own[own <= 0])
    if len(low) != 1 or (own % 1 > 0).any():
        return "none"
    marked = own == low[0]
    is_first = low[0] == 0 and (marked | np.isnan(own)).any(axis=1).all()
    is_first = is_first and marked.sum() <= _MOST_TIED_FIRST * len(own)
    is_first = is_first or not _are_places(np.where(marked, np.nan, own))
    warn(
        f"{source}: {low[0]:g} may be the best rank or mean unranked, and is taken as "
        f"{'the best rank' if is_first else 'unranked'}; settle it with unranked= or --unranked, "
        f"as {low[0]:g} or none"
    )
    return "none" if is_first else low[0]


def _own_reading(table: Table, side: int, options: ReadOptions) -> tuple[bool, bool]:
    """As `_judge`, where no `values` are given."""
    if table.ranked is not None:
        return table.ranked, True
    own, mark = table.by_owner(side), options.each("unranked")[side]
    unmarked = np.where(np.isinf(own) | (own == mark), np.nan, own)
    is_marked = np.any(own == mark) and _are_places(unmarked)
    return _judge(table, unmarked, "ranks" if is_marked else options.usual_values)


def _with_unranked(table: Table, side: int, options: ReadOptions) -> Table:
    own, mark = table.by_owner(side), options.each("unranked")[side]
    options.obey("unranked", side)
    if mark is None:
        mark = _unranked_mark(table.source, own)
    elif mark != "none" and mark > 0 and (own == mark).any() and (own > mark).any():
        warn(
            f"{table.source}: {mark:g} is taken as unranked, though {_OWNERS[side]} ranks go "
            "beyond it; unranked= or --unranked takes a number, or none, for each side"
        )
    if mark == "none":
        return table
    return dataclasses.replace(table, values=np.where(table.values == mark, np.nan, table.values))


def _settle(table: Table, side: int, options: ReadOptions) -> Table:
    told = options.each("values")[side]
    is_told = told is not None and not table.ordinal
    ranked, is_sure = (told != "means", True) if is_told else _own_reading(table, side, options)
    if told in (("ranks", "lists") if any(table.partial) else ("ranks" if ranked else "means",)):
        options.obey("values", side)
    if not is_sure:
        option = "hint_values= or --hint-values" if options.holds_hints else "values= or --values"
        warn(
            f"{table.source}: {_OWNERS[side]} numbers may look like ranks or like means, and are "
            f"taken as {_READINGS[ranked]}; settle it with {option}, as ranks or means "
            "(with two tables, give the players' kind and then the arms')"
        )
    if ranked and not any(table.partial):
        table = _with_unranked(table, side, options)
    return dataclasses.replace(table, ranked=ranked)


def _warn_if_overruled(tables: dict[int, Table], options: ReadOptions) -> None:
    """Of a side that plainly holds the other kind, where one kind is given for two tables."""
    told = options.each("values")[0]
    numeric = [side for side, table in tables.items() if not table.ordinal]
    if told is None or not options.is_shared("values") or len(numeric) < 2:
        return
    plain = dataclasses.replace(options, unranked=None)
    varied = [n for n in numeric if _varies(tables[n].by_owner(n))]
    sides = [n for n in varied if _own_reading(tables[n], n, plain) == (told == "means", True)]
    if len(sides) == 1:
        warn(
            f"{tables[sides[0]].source}: {_OWNERS[sides[0]]} numbers are taken as "
            f"{_READINGS[told != 'means']}, though the table suggests otherwise; if values= or "
            "--values is only for the other table, give the players' kind and then the arms'"
        )


def settled(tables: dict[int, Table], options: ReadOptions) -> list[Table]:
    """Tables of players by arms, by side, each with its direction. Notes what was read."""
    _warn_if_overruled(tables, options)
    done = {n: _settle(table, n, options) for n, table in tables.items()}
    is_one = len({(table.source, table.used) for table in done.values()}) < len(done)
    for side, table in done.items():
        kind = "ranked lists" if any(table.partial) else _READINGS[bool(table.ranked)]
        kind = f"hints, as {kind.replace('means', 'scores')}" if options.holds_hints else kind
        used = "the same columns" if side and is_one else table.used
        options.notes.append(f"{table.source}: {_OWNERS[side]} {kind}, with {used}")
    return list(done.values())
