"""The learned network as a compiled agent, which needs no torch."""

import dataclasses
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from matching_gym import Problem
from matching_gym._compiler import FixedFloat, hot, inner
from matching_gym.analysis.task_features import CHOICE, FEATURES, Describer
from matching_gym.core.state import Floats, Ints, State
from matching_gym.errors import FormatError
from matching_gym.problem import EnvLike
from matching_gym.problem.building import States
from matching_gym.storage import PathLike

from .agent import Seated, Trained
from .masked import MaskedSampler
from .sampler import gumbel
from .weights import Arrays, read_weights, warn_of_another_task

WIDTH = 32
# The names and shapes of the torch module's parameters. A matrix has a row for each output.
LAYERS = {
    "0.weight": (WIDTH, FEATURES),
    "0.bias": (WIDTH,),
    "2.weight": (WIDTH, WIDTH),
    "2.bias": (WIDTH,),
    "4.weight": (1, WIDTH),
}
_SECOND = WIDTH * (FEATURES + 1)
_LAST = _SECOND + WIDTH * (WIDTH + 1)
# Before a certificate the likeliest pair could repeat for ever, so the choice is drawn.
_TEMPERATURE = 0.25


@hot
def _relu(x: float) -> float:
    return 0.5 * (x + abs(x))  # with no branch to mispredict


class NetworkSampler(Describer, MaskedSampler):
    most_scored = 128
    weights: Annotated[Floats, "float64", "weight_count"]
    temperature: FixedFloat
    first_layer: Annotated[Floats, "float64", "width"]
    second_layer: Annotated[Floats, "float64", "width"]
    used_rows: Annotated[Ints, "int64", "feature_count"]
    used_inputs: Annotated[Floats, "float64", "feature_count"]

    @hot
    def apply(self, start: int, size: int, inputs: Floats, outputs: Floats) -> None:
        """A layer. About half its inputs are 0, and four sums at once keep the processor busy."""
        used, w = 0, self.weights
        for n in range(size):
            self.used_rows[used], self.used_inputs[used] = start + n * WIDTH, inputs[n]
            used += inputs[n] != 0.0
        for unit in range(0, WIDTH, 4):
            at = start + size * WIDTH + unit
            a, b, c, d = w[at], w[at + 1], w[at + 2], w[at + 3]
            for n in range(used):
                at, x = self.used_rows[n] + unit, self.used_inputs[n]
                a, b, c, d = a + x * w[at], b + x * w[at + 1], c + x * w[at + 2], d + x * w[at + 3]
            outputs[unit], outputs[unit + 1] = _relu(a), _relu(b)
            outputs[unit + 2], outputs[unit + 3] = _relu(c), _relu(d)

    @inner
    def score(self, s: State, pair: int) -> float:
        """The pair's logit, with Gumbel noise that depends on the observation alone."""
        self.describe(s, pair)
        self.features[CHOICE] = 1.0  # as it is whenever the pair's turn has come
        self.apply(0, FEATURES, self.features, self.first_layer)
        self.apply(_SECOND, WIDTH, self.first_layer, self.second_layer)
        logit = 0.0
        for unit in range(WIDTH):
            logit += self.second_layer[unit] * self.weights[_LAST + unit]
        if self.temperature == 0.0:
            return logit
        return logit + self.temperature * gumbel(s, pair)


def task_of(problem: Problem) -> str:
    return "budget" if problem.budget else "rounds" if problem.rounds else "samples"


def shipped_network(task: str) -> Path:
    return Path(__file__).with_name(f"network-{task}.safetensors")


class Network(Trained):
    """Takes the pair that the network scores highest, or fills a round from the highest down.

    `weights` is a file that `train` wrote, or its arrays; by default the shipped one for the task.
    `record` holds the command that made it.
    """

    sampler = NetworkSampler

    def __init__(
        self, env: EnvLike, weights: PathLike | Arrays | None = None, *, seed: int | None = None
    ) -> None:
        self._given = weights
        super().__init__(env, seed=seed)
        warn_of_another_task({} if weights is None else self.record, self.problem)

    def _bind(self, env: EnvLike) -> None:
        super()._bind(env)
        problem = self.problem
        weights = shipped_network(task_of(problem)) if self._given is None else self._given
        flat, self.record = _flattened(weights)
        self.parameters = NetworkSampler.constants(problem) | {
            "weights": flat,
            "weight_count": len(flat),
            "width": WIDTH,
            "temperature": 0.0 if problem.budget else _TEMPERATURE,
        }

    def seat(self, states: States, rows: int | None = None, rounds: bool | None = None) -> Seated:
        if rounds is None or rounds == self.problem.rounds:
            return super().seat(states, rows, rounds)
        # A live study asks for single pairs and for rounds, and each has its own weights.
        return self.rebound(dataclasses.replace(self.problem, rounds=rounds)).seat(states, rows)


def _flattened(weights: PathLike | Arrays | Floats) -> tuple[Floats, dict[str, Any]]:
    """From a file, its arrays or an earlier result of this; and the file's record."""
    if isinstance(weights, np.ndarray):
        return weights, {}
    arrays, record = (weights, {}) if isinstance(weights, dict) else read_weights(weights)
    if {name: values.shape for name, values in arrays.items()} != LAYERS:
        source = "the model" if arrays is weights else weights
        raise FormatError(f"cannot read the weights in {source}: they are not this network's")
    return np.concatenate([arrays[name].T.ravel() for name in LAYERS], dtype=np.float64), record
