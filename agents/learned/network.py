"""A network over pairs that is equivariant to relabelling the players and the arms."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from matching_gym.analysis.features import FEATURE_NAMES

from .gives_logits import RULED_OUT, activation

_USEFUL = FEATURE_NAMES.index("useful")
WIDTHS = 32, 32, 32


class _Exchange(nn.Module):
    """Updates each pair from itself and from the maxima of its row, its column and the market."""

    def __init__(self, inputs: int, outputs: int, kind: type[nn.Module]) -> None:
        super().__init__()
        self.own, self.activation = nn.Linear(inputs, outputs), activation(kind)
        self.row, self.column, self.market = (nn.Linear(inputs, outputs, False) for _ in range(3))

    def forward(self, pairs: Tensor) -> Tensor:
        rows, columns = pairs.amax(2, keepdim=True), pairs.amax(1, keepdim=True)
        mixed = self.own(pairs)
        mixed += self.row(rows) + self.market(rows.amax(1, keepdim=True))
        mixed += self.column(columns)
        return getattr(self, "activation", torch.relu)(mixed)  # a pickle of 0.6.0 has none


class PairNetwork(nn.Module):
    """Maps features (batch, players, arms, features) to a number a pair, at any market size."""

    def __init__(self, widths: Sequence[int] = WIDTHS, kind: type[nn.Module] = nn.ReLU) -> None:
        super().__init__()
        first = [nn.Linear(len(FEATURE_NAMES), widths[0]), activation(kind)] if widths else []
        self.layers = nn.Sequential(
            *first,
            *(_Exchange(*sizes, kind) for sizes in itertools.pairwise(widths)),
            nn.Linear(widths[-1] if widths else len(FEATURE_NAMES), 1),
        )

    def forward(self, features: Tensor) -> Tensor:
        return self.layers(features).flatten(1)

    def logits(self, features: Tensor, observation: Tensor | None = None) -> Tensor:
        """The output as flat action logits, with the pairs that are not `useful` ruled out."""
        flags = (features if observation is None else observation).flatten(1)
        return torch.where(flags[:, _USEFUL :: len(FEATURE_NAMES)] > 0, self(features), RULED_OUT)
