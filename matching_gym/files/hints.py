"""One side's hints from a table: scores with gaps, ranks or ranked lists."""

import contextlib
import dataclasses
import re
import warnings
from collections.abc import Iterator

import numpy as np
import scipy  # which loads its slow parts on first use

from ..core.state import Floats
from ..errors import TableError
from .direction import settled
from .market_tables import read_side
from .options import ReadOptions, Source
from .table import Table

_OPTIONS_OF_MEANS = re.compile(r"(--|\b(?=\w+=))(columns|labels|name.column|sheet|unranked)\b")


def _with_own_advice(message: object) -> str:
    advice = ". Those options do not reach a table of hints, so change the table itself"
    return f"{message}{advice * bool(_OPTIONS_OF_MEANS.search(str(message)))}"


@contextlib.contextmanager
def without_options() -> Iterator[None]:
    """For a market, whose options of reading are for its tables of means."""
    try:
        with warnings.catch_warnings(record=True, action="always") as doubts:
            yield
    except TableError as error:
        raise TableError(_with_own_advice(error)) from None
    for doubt in doubts or ():
        warnings.warn(_with_own_advice(doubt.message), doubt.category, stacklevel=3)


def normal_scores(ranks: Floats) -> Floats:
    """For each rater's row. Partners that it left out share the last places, unless all are."""
    is_blank = np.isnan(ranks)
    places = scipy.stats.rankdata(np.where(is_blank, np.inf, ranks), axis=1)
    scores = scipy.special.ndtri(1 - (places - 0.5) / ranks.shape[1])
    return np.where(is_blank.all(axis=1, keepdims=True), np.nan, scores)


def read_hints(source: Source, side: int, model: Table, options: ReadOptions) -> Floats:
    """In the order of `model`. Higher is better, and NaN is no hint."""
    own = dataclasses.replace(options, allow_missing=True, usual_values="means", holds_hints=True)
    if not model.numbered[0]:
        own = dataclasses.replace(own, known_players=list(model.edges[0] or ()))
    (table,) = settled({side: read_side(source, side, own, model)}, own)
    if (told := own.each("values")[side]) and ("values", side) not in own.obeyed:
        raise TableError(f"{table.source} holds no {told}, as hint_values= or --hint-values says")
    if not table.ranked:
        return table.values
    scores = normal_scores(table.by_owner(side))
    return scores.T if side else scores
