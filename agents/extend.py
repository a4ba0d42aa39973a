"""Write an agent that runs compiled, at the built-in agents' speed. See docs/reference/samplers.md.

>>> class Rarest(Sampler):
...     @hot
...     def choose(self, s):
...         best = 0
...         for pair in range(s.pairs):
...             if s.counts[pair] < s.counts[best]:
...                 best = pair
...         return best
>>> class RoundRobin(Agent):
...     sampler = Rarest
>>> check_agent(RoundRobin)
"""

from matching_gym._compiler import CompileError, FixedFloat, FixedInt, Float, Int, hot
from matching_gym.core.challenges import anchor, speaking_leaders
from matching_gym.core.state import (
    ArmFloats,
    ArmInts,
    PairFloats,
    PairInts,
    PlayerFloats,
    PlayerInts,
    State,
)

from .evaluating.checking import check_agent
from .policies.agent import Agent
from .policies.queue import Queue as Sampler

__all__ = [
    "Agent",
    "ArmFloats",
    "ArmInts",
    "CompileError",
    "FixedFloat",
    "FixedInt",
    "Float",
    "Int",
    "PairFloats",
    "PairInts",
    "PlayerFloats",
    "PlayerInts",
    "Sampler",
    "State",
    "anchor",
    "check_agent",
    "hot",
    "speaking_leaders",
]
