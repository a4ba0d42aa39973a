"""One side's hints from a table: scores with gaps, ranks or ranked lists."""

import dataclasses

import numpy as np
import scipy  # which loads its slow parts on first use

from ..core.state import Floats
from .direction import settled
from .market_tables import read_side
from .options import ReadOptions, Source
from .table import Table


def _normal_scores(ranks: Floats) -> Floats:
    """For each rater's row. Partners that it left out share the last places, unless all are."""
    is_blank = np.isnan(ranks)
    places = scipy.stats.rankdata(np.where(is_blank, np.inf, ranks), axis=1)
    scores = scipy.special.ndtri(1 - (places - 0.5) / ranks.shape[1])
    return np.where(is_blank.all(axis=1, keepdims=True), np.nan, scores)


def read_hints(source: Source, side: int, model: Table, options: ReadOptions) -> Floats:
    """In the order of `model`. Higher is better, and NaN is no hint."""
    own = dataclasses.replace(options, allow_missing=True, usual_values="means", holds_hints=True)
    (table,) = settled({side: read_side(source, side, own, model)}, own)
    if not table.ranked:
        return table.values
    scores = _normal_scores(table.by_owner(side))
    return scores.T if side else scores
