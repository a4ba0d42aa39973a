"""Weights as safetensors files, which hold numbers and text and run no code when loaded."""

import json
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save

from matching_gym import Problem, storage
from matching_gym.errors import AgentWarning, FormatError

# Each version is one network on one set of features.
EQUIVARIANT_VERSION, FORMAT_VERSION, GRAPH_VERSION = 1, 2, 3
Arrays = dict[str, NDArray[Any]]


def check_finite(arrays: Iterable[Any], what: object) -> None:
    if not all(np.isfinite(values).all() for values in arrays):
        raise ValueError(
            f"the weights of {what} are not all finite, so its training diverged; "
            "train it again in a new folder"
        )


def write_weights(
    path: storage.PathLike, arrays: Arrays, record: dict[str, Any], version: int
) -> None:
    check_finite(arrays.values(), f"the model for {path}")
    text = json.dumps(record | storage.stamp("weights", version))
    with storage.replacing(path) as scratch:
        scratch.write_bytes(save(arrays, {"record": text}))


def read_weights(path: storage.PathLike) -> tuple[Arrays, dict[str, Any]]:
    """The actor's arrays, and the record of the settings that made them."""
    try:
        with safe_open(path, "numpy") as file:
            record = json.loads((file.metadata() or {}).get("record", "null"))
            storage.check_stamp(record, "weights", GRAPH_VERSION, path)
            arrays = {key: file.get_tensor(key) for key in file.keys()}
    except (SafetensorError, json.JSONDecodeError, TypeError) as error:
        raise FormatError(f"cannot read the weights in {path}: {error}") from None
    check_finite(arrays.values(), path)
    return arrays, record


def version_of(path: storage.PathLike) -> int:
    return read_weights(path)[1]["version"]


def is_equivariant(path: storage.PathLike) -> bool:
    return version_of(path) == EQUIVARIANT_VERSION


def warn_of_another_task(record: dict[str, Any], problem: Problem) -> None:
    """Features have one shape in every setting, so only the record of `train` can tell."""
    if not (env := record.get("env")):
        return
    names = ("rounds",) if problem.budget else ("stopping", "goal", "rounds")
    if mix := env.get("mix"):
        budget = mix in ("budget", "structured")  # these have rounds and single pairs
        rounds = problem.rounds if budget else mix == "rounds"
        env = {
            "stopping": mix if mix == "mixture" else "verify2",
            "rounds": rounds,
            "budget": budget,
        }
    if bool(env.get("budget")) != bool(problem.budget):
        was, now = ("on a budget", "to a certificate")[:: -1 if problem.budget else 1]
        return warnings.warn(
            f"the model was trained {was}, but runs {now}", AgentWarning, stacklevel=3
        )
    for name in names:
        trained, now = env.get(name, getattr(Problem, name)), getattr(problem, name)
        if trained != now:
            message = f"the model was trained with {name}={trained!r}, but runs with {now!r}"
            warnings.warn(message, AgentWarning, stacklevel=3)
