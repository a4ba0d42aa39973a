"""The public names. The package imports them on first use, so that `--help` is quick."""

from . import wrappers
from .analysis.challenges import Analysis, analyse
from .envs.budget import MatchingBudgetEnv, MatchingBudgetVectorEnv
from .envs.rounds import MatchingRoundsEnv, MatchingRoundsVectorEnv
from .envs.single import MatchingMarketEnv
from .envs.vector import MatchingMarketVectorEnv
from .markets.generators import MarketGenerator
from .markets.market import Market
from .markets.named import PAPER_MEANS, named_market
from .problem import Problem
from .theory.bound import LowerBound, lower_bound, top_two_bound
from .theory.fluid import FluidPath, fluid_path

__all__ = [
    "PAPER_MEANS",
    "Analysis",
    "FluidPath",
    "LowerBound",
    "Market",
    "MarketGenerator",
    "MatchingBudgetEnv",
    "MatchingBudgetVectorEnv",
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
