"""What stopping rules share. By default a rule recommends the arm-optimal matching."""

import math
from typing import Any, ClassVar

from ..jit import hot, inner
from ..lowering import pick
from ..recommendation import arms_propose, is_outdated, rematch
from ..records import FixedFloat, Int
from ..state import Floats, State

RULES: dict[str, type["Rule"]] = {}
# Keys that an observation gains, each with its length and bounds.
Shown = dict[str, tuple[int, float, float]]


def union_bound(events: float, log_delta: float) -> float:
    return math.log(max(events, 1)) - log_delta


class Rule(State):
    """A subclass registers itself under each name in its `caveats`; a proven rule's is empty."""

    caveats: ClassVar[dict[str, str]]
    # By name, so that a subclass inherits none: the optional fields of `Problem` that it handles.
    covers: ClassVar[dict[str, tuple[str, ...]]] = {}
    saved: ClassVar[tuple[str, ...]] = ()  # the fields that the counts and means do not give
    least_threshold: FixedFloat  # no index below this clears a challenge
    witness: Int  # the challenge that last kept the episode from stopping

    def __init_subclass__(cls) -> None:
        RULES.update(dict.fromkeys(vars(cls).get("caveats", ()), cls))

    @classmethod
    def rule_constants(cls, problem: Any) -> dict[str, Any]:
        """The values of the rule's fixed fields."""
        raise NotImplementedError

    @classmethod
    def shown(cls, problem: Any) -> Shown:
        """What `show` writes, in order. A rule that remembers starts with the matching."""
        return {}

    @classmethod
    def layout_for(cls, problem: Any) -> type["Rule"]:
        """The class that runs this problem under the rule."""
        return cls

    @classmethod
    def needs_unique_matching(cls, name: str) -> bool:
        return False

    @hot
    def propose_first(self) -> None:
        arms_propose(self)

    @hot
    def meets_goal(self, truth: Floats) -> bool:
        return True

    @hot
    def restart(self, is_given: bool) -> None:
        self.witness = 0

    @hot
    def revise(self, i: int, k: int) -> None:
        if is_outdated(self, i, k):
            rematch(self)

    @hot
    def note_rewards(self, pair: int, player_reward: float, arm_reward: float) -> None:
        pass

    @hot
    def show(self, out: Floats) -> None:
        pass

    @hot
    def resume(self, shown: Floats) -> None:
        pass

    @hot
    def is_answered(self, holder: int, pair: int) -> bool:
        """Whether one of an arm's several holders is shown above a challenger."""
        return False

    @hot
    def shortfall(self, pair: int) -> float:
        return (1.0 - self.clearance(pair)) * self.least_threshold

    @hot
    def heard_sides(self, pair: int) -> int:
        return self.sides[pair]

    @hot
    def outdate(self, pair: int) -> None:
        self.clearances[pair] = pick(self.sides[pair] != 0, math.nan, math.inf)

    @inner
    def finds_none_open(self) -> bool:
        pair = self.witness
        for _ in range(self.pairs):
            if self.sides[pair]:
                if self.index[pair] < self.least_threshold or not self.clearance(pair) >= 1.0:
                    self.witness = pair
                    return False
            pair = pair + 1 if pair + 1 < self.pairs else 0
        return True

    @hot
    def all_cleared(self) -> bool:
        # One open challenge is enough to go on, and it is nearly always the same one as before.
        if self.index[self.witness] < self.least_threshold or self.clearances[self.witness] < 1.0:
            return False
        return self.finds_none_open()

    @hot
    def is_certain(self) -> bool:
        return self.all_cleared()
