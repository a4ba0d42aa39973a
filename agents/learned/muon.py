"""The optimiser Muon (Jordan and others, 2024), which trains the graph network faster than Adam.

torch has one from version 2.9, but it takes each matrix apart and in bfloat16. On a CPU that would
add a third to the time of training so small a network.
"""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import torch

_MOMENTUM, _SQUARES_DECAY, _LEAST_SIZE = 0.9, 0.99, 1e-12
_THINNEST_MATRIX = 5  # a thinner parameter gets Adam's update
# Each such Newton-Schulz step brings a matrix's singular values nearer to 1.
_ITERATIONS, _COEFFICIENTS = 5, (3.4445, -4.775, 2.0315)
_ADAM_SIZE = 0.2  # of a typical entry in Adam's update, so that one rate serves both


def orthogonalised(matrices: torch.Tensor) -> torch.Tensor:
    a, b, c = _COEFFICIENTS
    matrices = matrices / (matrices.norm(dim=(1, 2), keepdim=True) + _LEAST_SIZE)
    for _ in range(_ITERATIONS):
        square = matrices @ matrices.mT
        matrices = a * matrices + (b * square + c * square @ square) @ matrices
    return matrices


class Muon(torch.optim.Optimizer):
    def __init__(self, parameters: Iterable[torch.Tensor], lr: float) -> None:
        super().__init__(parameters, {"lr": lr})

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        (group,), by_shape = self.param_groups, defaultdict(list)
        for weights in (own for own in group["params"] if own.grad is not None):
            state = self.state[weights]
            if not state:
                state.update(mean=torch.zeros_like(weights), squares=torch.zeros_like(weights), n=0)
            state["mean"].lerp_(weights.grad, 1 - _MOMENTUM)
            if weights.ndim == 2 and min(weights.shape) >= _THINNEST_MATRIX:
                by_shape[weights.shape].append(weights)
                continue
            state["n"] += 1
            squares = state["squares"].lerp_(weights.grad**2, 1 - _SQUARES_DECAY)
            sizes = (squares / (1 - _SQUARES_DECAY ** state["n"])).sqrt() + _LEAST_SIZE
            weights.addcdiv_(state["mean"], sizes, value=-group["lr"])
        for shape, alike in by_shape.items():
            ahead = [weights.grad.lerp(self.state[weights]["mean"], _MOMENTUM) for weights in alike]
            for weights, update in zip(alike, orthogonalised(torch.stack(ahead)), strict=True):
                weights.add_(update, alpha=-group["lr"] * _ADAM_SIZE * max(shape) ** 0.5)
