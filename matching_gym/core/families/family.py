"""What all families share, and what they give the fresh test."""

import math
from typing import Annotated, ClassVar

from ..._compiler import FixedFloat, hot
from ..state import Constants, Floats, Keys, Settings, State

# These are empty under a rule that adopts no candidates.
FreshPairs = Annotated[Floats, "float64", "fresh_pairs"]
FreshStreams = Annotated[Floats, "float64", "fresh_streams"]

# Up to this count, a mean is its sum over its count.
PLAIN_COUNT = 2.0**20


class Family(State):
    names: ClassVar[tuple[str, ...]]

    patience: FixedFloat  # the count from which an index is half believed, when adopting
    base_counts: FreshPairs  # at the adoption
    base_scores: FreshStreams
    fresh_counts: FreshPairs  # since then
    fresh_sums: FreshStreams  # of the rewards less the family's pivot
    # For the family to cache what depends on one stream alone. NaN marks it as out of date.
    prior_terms: FreshStreams
    fresh_terms: FreshStreams

    @classmethod
    def shown_spread(cls, problem: Settings) -> Keys:
        """The keys that it adds to the observation, and that `show_spread` writes."""
        return {}

    @classmethod
    def family_constants(cls, problem: Settings) -> Constants:
        raise NotImplementedError

    @hot
    def is_plain(self, total: float, count: float) -> bool:
        return count <= PLAIN_COUNT

    @hot
    def begin_fresh(self, stream: int) -> None:
        """Note a stream's samples at an adoption, and start its fresh ones."""
        self.base_scores[stream], self.fresh_sums[stream] = self.scores[stream], 0.0
        self.prior_terms[stream] = self.fresh_terms[stream] = math.nan

    @hot
    def add_fresh(self, stream: int, reward: float) -> None:
        self.fresh_sums[stream] += reward - self.fresh_pivot(self.base_scores[stream])
        self.fresh_terms[stream] = math.nan

    def fresh_pivot(self, mean: float) -> float:
        """What a stream's fresh rewards are measured from, given its mean at adoption."""
        raise NotImplementedError

    def fresh_evidence(self, base: int, leader: int, pair: int) -> float:
        """`evidence` on the samples since the adoption, under priors from those before it."""
        raise NotImplementedError
