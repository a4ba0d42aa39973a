"""The samples before a candidate was adopted, and those since."""

from .state import PairFloats, State, StreamFloats


class Fresh(State):
    """A family's fresh evidence reads these fields, which only a rule that adopts has."""

    base_counts: PairFloats
    base_scores: StreamFloats
    fresh_counts: PairFloats
    fresh_sums: StreamFloats  # of the rewards less the family's pivot
    # For the family to cache what depends on one stream alone. NaN marks it as out of date.
    prior_terms: StreamFloats
    fresh_terms: StreamFloats
