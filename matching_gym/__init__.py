"""Gymnasium environments for learning a stable matching from noisy rewards."""

from . import wrappers
from .analysis.challenges import Analysis, analyse
from .envs.registration import register_environments
from .envs.rounds import MatchingRoundsEnv, MatchingRoundsVectorEnv
from .envs.single import MatchingMarketEnv
from .envs.vector import MatchingMarketVectorEnv
from .markets.generators import MarketGenerator
from .markets.market import Market
from .markets.named import PAPER_MEANS, named_market
from .problem import Problem
from .theory.bound import LowerBound, lower_bound, top_two_bound
from .theory.fluid import FluidPath, fluid_path

__version__ = "0.2.0"
__all__ = [
    "PAPER_MEANS",
    "Analysis",
    "FluidPath",
    "LowerBound",
    "Market",
    "MarketGenerator",
    "MatchingMarketEnv",
    "MatchingMarketVectorEnv",
    "MatchingRoundsEnv",
    "MatchingRoundsVectorEnv",
    "Problem",
    "analyse",
    "fluid_path",
    "lower_bound",
    "named_market",
    "top_two_bound",
    "wrappers",
]

register_environments()
