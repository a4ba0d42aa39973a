"""`stop-aware`, with the one trick that explains half of what `learned` gains in rounds."""

from typing import Any

from matching_gym._compiler import hot
from matching_gym.core.interfaces import State

from ..rules.sampler import Sampler
from ..rules.stop_aware import ForTheStop, ForVerify, StopAware, spreading


class Spread(ForTheStop):
    @hot
    def refine(self, s: State, pair: int, load: float) -> float:
        return spreading(s, pair)


class SpreadUnderVerify(Spread, ForVerify):
    pass


class Spreading(StopAware):
    """In a round, divides a pair's priority by one more than its count. Otherwise `StopAware`."""

    def sampler_class(self) -> type[Sampler]:
        plain: Any = super().sampler_class()  # under `verify2` it spreads already
        return {ForTheStop: Spread, ForVerify: SpreadUnderVerify}.get(plain, plain)
