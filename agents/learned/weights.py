"""Torch's side of the weights' files."""

from pathlib import Path
from typing import Any

import torch
from torch import nn

from matching_gym import storage

from .. import weights
from .network import PairNetwork


def shipped_weights(two_sided: bool) -> Path:
    return Path(__file__).with_name(f"{'two' if two_sided else 'one'}-sided.safetensors")


def arrays_of(network: nn.Module) -> weights.Arrays:
    return {name: values.cpu().numpy().copy() for name, values in network.state_dict().items()}


def check_finite(network: nn.Module, what: object) -> None:
    weights.check_finite((values.detach().cpu().numpy() for values in network.parameters()), what)


def save_weights(path: Path, actor: nn.Module, provenance: dict[str, Any]) -> None:
    is_equivariant = isinstance(actor, PairNetwork)
    version = weights.EQUIVARIANT_VERSION if is_equivariant else weights.FORMAT_VERSION
    weights.write_weights(path, arrays_of(actor), provenance, version)


def load_weights(path: storage.PathLike) -> tuple[PairNetwork, dict[str, Any]]:
    """An equivariant actor, and the record of the settings that made it."""
    actor, (arrays, record) = PairNetwork(), weights.read_weights(path)
    try:
        actor.load_state_dict({name: torch.tensor(values) for name, values in arrays.items()})
    except RuntimeError as error:
        raise ValueError(f"cannot read the weights in {path}: {error}") from None
    return actor, record
