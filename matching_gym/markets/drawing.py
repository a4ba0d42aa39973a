"""The compiled parts of drawing markets. Arrays have a row for each market."""

from .._compiler import threaded_entry
from ..core.matching.acceptance import sort_best_first
from ..core.numbers.randomness import derive, normal, uniform
from ..core.state import Floats, Ints


@threaded_entry
def fill_uniform(keys: Ints, out: Floats) -> None:
    for row in range(len(keys)):
        for position in range(out.shape[1]):
            out[row, position] = uniform(derive(keys[row], position))


@threaded_entry
def fill_normal(keys: Ints, out: Floats) -> None:
    for row in range(len(keys)):
        for position in range(out.shape[1]):
            out[row, position] = normal(derive(keys[row], position))


@threaded_entry
def assign_by_rank(scores: Floats, levels: Floats, keys: Floats, order: Ints, out: Floats) -> None:
    """In each last axis, give the r-th best score the r-th of `levels`."""
    size = scores.shape[2]
    for row in range(scores.shape[0]):
        for chooser in range(scores.shape[1]):
            for option in range(size):
                keys[option] = scores[row, chooser, option]
            sort_best_first(keys, order, 0, size)
            for rank in range(size):
                out[row, chooser, order[rank]] = levels[row, chooser, rank]
