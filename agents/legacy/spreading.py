"""`stop-aware`, with the one trick that explains half of what `learned` gains in rounds."""

from matching_gym._compiler import hot
from matching_gym.core.interfaces import State

from ..rules.agent import Agent
from ..rules.sampler import Sampler
from ..rules.stop_aware import ForTheStop, ForVerify, spreading


class Spread(ForTheStop):
    @hot
    def refine(self, s: State, pair: int, load: float) -> float:
        return spreading(s, pair)


class SpreadUnderVerify(Spread, ForVerify):
    pass


class Spreading(Agent):
    """In a round, divides a pair's priority by one more than its count. Otherwise `StopAware`."""

    def sampler_class(self) -> type[Sampler]:
        return SpreadUnderVerify if self.problem.rule.adopts else Spread
