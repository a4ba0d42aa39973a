"""Actor weights as safetensors files, which hold numbers and text and run no code when loaded."""

import json
from pathlib import Path
from typing import Any

from safetensors import SafetensorError, safe_open
from safetensors.torch import save
from torch import nn

from matching_gym import storage

from .network import PairNetwork

FORMAT_VERSION = 1


def shipped_weights(two_sided: bool) -> Path:
    return Path(__file__).with_name(f"{'two' if two_sided else 'one'}-sided.safetensors")


def check_finite(network: nn.Module, what: object) -> None:
    if not all(weights.isfinite().all() for weights in network.parameters()):
        raise ValueError(
            f"the weights of {what} are not all finite, so its training diverged; "
            "train it again in a new folder"
        )


def save_weights(path: Path, actor: PairNetwork, provenance: dict[str, Any]) -> None:
    check_finite(actor, f"the model for {path}")
    record = provenance | storage.stamp("weights", FORMAT_VERSION)
    with storage.replacing(path) as scratch:
        scratch.write_bytes(save(actor.state_dict(), {"record": json.dumps(record)}))


def load_weights(path: storage.PathLike) -> tuple[PairNetwork, dict[str, Any]]:
    """The actor, and the record of the settings that made it."""
    actor = PairNetwork()
    try:
        with safe_open(path, "pt") as file:
            record = json.loads((file.metadata() or {}).get("record", "null"))
            storage.check_stamp(record, "weights", FORMAT_VERSION, path)
            actor.load_state_dict({key: file.get_tensor(key) for key in file.keys()})
    except (SafetensorError, RuntimeError) as error:
        raise ValueError(f"cannot read the weights in {path}: {error}") from None
    check_finite(actor, path)
    return actor, record
