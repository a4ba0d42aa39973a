"""What stopping rules share. By default a rule recommends the arm-optimal matching."""

import math
from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any, ClassVar

from ..._compiler import FixedFloat, Int, hot, inner, pick
from ..families import FAMILIES
from ..families.family import Family
from ..matching.recommendation import arms_propose, is_outdated, rematch
from ..state import NOT_SHOWN, Constants, Keys, Settings, State, lay_out

RULES: dict[str, type["Rule"]] = {}
EVERY_SETTING = "epsilon", "goal", "capacities", "acceptable", "bounds", "rounds"


def union_bound(events: float, log_delta: float) -> float:
    """The threshold at which each of so many events gets an even share of delta."""
    return math.log(max(events, 1)) - log_delta


class Rule(State):
    """A subclass registers itself under each name in its `caveats`; a proven rule's is empty."""

    caveats: ClassVar[dict[str, str]]
    # By name, so that a subclass inherits none: the optional fields of `Problem` that it handles.
    covers: ClassVar[dict[str, tuple[str, ...]]] = {}
    families = FAMILIES  # the class that gives it each family's evidence
    adopts = False  # whether it fixes a candidate, and then tests that on fresh samples
    judges_in_batches = False  # whether it may be `is_midway`
    shows_floats = False  # whether counts and ranks are always observed as floats
    least_threshold: FixedFloat  # no index below this clears a challenge
    witness: Int  # the challenge that last kept the episode from stopping

    def __init_subclass__(cls) -> None:
        RULES.update(dict.fromkeys(vars(cls).get("caveats", ()), cls))

    @classmethod
    def rule_constants(cls, problem: Settings) -> Constants:
        """The values of the rule's fixed fields."""
        raise NotImplementedError

    @classmethod
    def shown(cls, problem: Settings) -> Keys:
        """The keys that it adds to the observation, and that `show_rule` writes."""
        return {}

    @classmethod
    def all_shown(cls, problem: Settings, family: type[Family], budget: int | None) -> Keys:
        """Those, and then the budget's and the family's."""
        of_budget = {"budget_left": (1, 0, budget)} if budget else {}
        return cls.shown(problem) | of_budget | family.shown_spread(problem)

    @classmethod
    def added_fields(cls: Any, older: Mapping[str, Any]) -> dict[str, Any]:
        """Release 0.7.0 worked out the keys' places as it wrote them, and 0.8.0 had no hints."""
        sizes = {name: int(older[name][0]) for name in ("players", "arms", "pairs", "two_sided")}
        problem = SimpleNamespace(**sizes, bounds=(0, 1))
        places = lay_out(cls.all_shown(problem, cls, any(older.get("step_budget", ()))))
        added = dict.fromkeys(("hinted_sides", "hinted_streams", "hints", "standard_hints"), 0)
        added |= dict.fromkeys(("adoptions_place", "hints_place"), NOT_SHOWN)
        return added | {f"{key}_place": place.start for key, place in places.items()}

    @classmethod
    def for_goals(cls) -> Any:
        """The `Holding` form of the rule, to which a goal is added; None if it has none."""

    @classmethod
    def needs_unique_matching(cls, name: str) -> bool:
        return False

    @hot
    def propose_first(self) -> None:
        arms_propose(self)

    @hot
    def restart(self, is_given: bool) -> None:
        self.witness = 0

    @hot
    def revise(self, i: int, k: int) -> None:
        if is_outdated(self, i, k):
            rematch(self)

    @hot
    def shortfall(self, pair: int) -> float:
        return (1.0 - self.clearance(pair)) * self.least_threshold

    @hot
    def outdate(self, pair: int) -> None:
        self.clearances[pair] = pick(self.sides[pair] != 0, math.nan, math.inf)

    @hot
    def is_waiting(self, pair: int) -> bool:
        if self.index[pair] < self.least_threshold:  # which saves working out the evidence
            return True
        return self.sides[pair] != 0 and not self.clearance(pair) >= 1.0

    @inner
    def finds_none_waiting(self) -> bool:
        pair = self.witness
        for _ in range(self.pairs):
            if self.is_waiting(pair):
                self.witness = pair
                return False
            pair = pair + 1 if pair + 1 < self.pairs else 0
        return True

    @hot
    def none_is_waiting(self) -> bool:
        # One pair is enough to go on, and it is nearly always the same one as before.
        return not self.is_waiting(self.witness) and self.finds_none_waiting()

    @hot
    def is_certain(self) -> bool:
        return self.none_is_waiting()
