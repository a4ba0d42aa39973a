"""A network over pairs that is equivariant to relabelling the players and the arms."""

import torch
from torch import Tensor, nn

from matching_gym.analysis.features import FEATURE_NAMES

from .pair_policy import RULED_OUT

_USEFUL = FEATURE_NAMES.index("useful")


class _Exchange(nn.Module):
    """Updates each pair from itself and from the maxima of its row, its column and the market."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.own = nn.Linear(width, width)
        self.row, self.column, self.market = (nn.Linear(width, width, bias=False) for _ in range(3))

    def forward(self, pairs: Tensor) -> Tensor:
        rows, columns = pairs.amax(2, keepdim=True), pairs.amax(1, keepdim=True)
        mixed = self.own(pairs)
        mixed += self.row(rows) + self.market(rows.amax(1, keepdim=True))
        mixed += self.column(columns)
        return mixed.relu_()


class PairNetwork(nn.Module):
    """Maps features (batch, players, arms, features) to a number a pair, at any market size."""

    def __init__(self, width: int = 32, depth: int = 2) -> None:
        super().__init__()
        self.layers = nn.Sequential(
            nn.Linear(len(FEATURE_NAMES), width),
            nn.ReLU(inplace=True),
            *(_Exchange(width) for _ in range(depth)),
            nn.Linear(width, 1),
        )

    def forward(self, features: Tensor) -> Tensor:
        return self.layers(features).flatten(1)

    def logits(self, features: Tensor) -> Tensor:
        """The output as flat action logits, with the pairs that are not `useful` ruled out."""
        return torch.where(features[..., _USEFUL].flatten(1) > 0, self(features), RULED_OUT)
