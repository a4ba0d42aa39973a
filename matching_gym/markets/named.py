"""The three markets of Pagare, Bandyopadhyay and Juneja's experiments."""

import numpy as np

from .. import checks
from ..suite.tracks import PAPER_MEANS
from .market import Market

# The players' and the arms' preference lists, best first, numbered from 1 as in the paper.
_PREFERENCES = {
    "distinct": ("12345 23451 34512 45123 51234", "15342 23154 34215 45321 51432"),
    "serial": ("32415 13245 34251 25314 15234", "12345 12345 12345 12345 12345"),
    "spc": ("13254 12435 13524 24513 15423", "14235 12534 13245 24513 31245"),
}
MARKET_NAMES = tuple(_PREFERENCES)


def named_market(name: str) -> Market:
    """`distinct`, `serial` or `spc`: 5x5, Gaussian with sigma 1, and `PAPER_MEANS` by rank.

    Example:
        >>> from matching_gym import named_market
        >>> print(named_market("serial").player_means[0])
        [2.5 5.  7.  3.5 2. ]
    """
    players, arms = (
        np.take(PAPER_MEANS, np.argsort([list(choices) for choices in side.split()], axis=1))
        for side in _PREFERENCES[checks.choice("market", name, MARKET_NAMES)]
    )
    return Market(players, arms.T)
