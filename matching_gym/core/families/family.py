"""What all families share."""

import math
from typing import Annotated, Any, ClassVar

from ..._compiler import FixedFloat, hot
from ..state import Evidence, Floats, Rewards, Tables

# What a family gives a rule that adopts candidates: evidence from the samples since then.


# These are empty under a rule that adopts none.
FreshPairs = Annotated[Floats, "float64", "fresh_pairs"]
FreshStreams = Annotated[Floats, "float64", "fresh_streams"]


class FreshEvidence(Tables):
    saved: ClassVar[tuple[str, ...]] = ("base_counts", "base_scores", "fresh_counts", "fresh_sums")

    patience: FixedFloat  # the count from which an index is half believed, when adopting
    base_counts: FreshPairs
    base_scores: FreshStreams
    fresh_counts: FreshPairs
    fresh_sums: FreshStreams  # of the rewards less the family's pivot
    # For the family to cache what depends on one stream alone. NaN marks it as out of date.
    prior_terms: FreshStreams
    fresh_terms: FreshStreams

    def begin_fresh(self, stream: int) -> None:
        """Note a stream's samples at an adoption, and start its fresh ones."""
        raise NotImplementedError

    def add_fresh(self, stream: int, reward: float) -> None:
        raise NotImplementedError

    def fresh_pivot(self, mean: float) -> float:
        """What a stream's fresh rewards are measured from, given its mean at adoption."""
        raise NotImplementedError

    def fresh_evidence(self, base: int, leader: int, pair: int) -> float:
        """`evidence` on the samples since adoption, under priors from those before it."""
        raise NotImplementedError


# What all families share.


# Up to this count, a mean is its sum over its count.
PLAIN_COUNT = 2.0**20


class Family(Rewards, Evidence, FreshEvidence):
    names: ClassVar[tuple[str, ...]]

    @classmethod
    def shown_spread(cls, problem: Any) -> dict[str, tuple[int, float, float]]:
        """What `show_spread` writes, in order, with each key's length and bounds."""
        return {}

    @classmethod
    def family_constants(cls, problem: Any) -> dict[str, Any]:
        """The values of the family's fixed fields."""
        raise NotImplementedError

    @hot
    def is_plain(self, total: float, count: float) -> bool:
        return count <= PLAIN_COUNT

    @hot
    def begin_fresh(self, stream: int) -> None:
        self.base_scores[stream], self.fresh_sums[stream] = self.scores[stream], 0.0
        self.prior_terms[stream] = self.fresh_terms[stream] = math.nan

    @hot
    def add_fresh(self, stream: int, reward: float) -> None:
        self.fresh_sums[stream] += reward - self.fresh_pivot(self.base_scores[stream])
        self.fresh_terms[stream] = math.nan
