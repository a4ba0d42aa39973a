"""The agent `graph`: a network with no engineered features, which needs no torch."""

import math
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from matching_gym import Problem
from matching_gym._compiler import Float, hot
from matching_gym.analysis.graph_inputs import NAMES, GraphTracker
from matching_gym.core.state import Floats, Ints, PairFloats, State
from matching_gym.errors import AgentWarning, FormatError
from matching_gym.problem import EnvLike
from matching_gym.problem.building import States
from matching_gym.storage import PathLike

from .agent import Agent
from .bayes import least_risk
from .graph_network import GraphNetwork, Inputs, weight_shapes
from .sampler import Sampler, gumbel
from .weights import Arrays, read_weights, warn_of_another_task

MOST_PAIRS = 50_000
LEAST_DELTA = 1e-10  # in training. Under `mixture` the network must infer the threshold from it.
# Before a certificate the likeliest pair could repeat for ever, so the choice is drawn.
TEMPERATURE = 0.5


class GraphSampler(Sampler[State]):
    """Takes the logits that it is given."""

    logits: PairFloats
    temperature: Float

    @hot
    def score(self, s: State, pair: int) -> float:
        return self.logits[pair] + self.temperature * gumbel(s, pair)

    @hot
    def choose(self, s: State) -> int:
        best, highest = 0, -math.inf
        for pair in range(s.pairs):
            if s.allows(pair) and self.score(s, pair) > highest:
                best, highest = pair, self.score(s, pair)
        return best

    @hot
    def prioritise(self, s: State) -> None:
        for pair in range(s.pairs):
            self.priorities[pair] = self.score(s, pair)


class Chooser(Agent):
    """Turns logits into the env's actions: the highest pair, or a round from the highest down."""

    sampler = GraphSampler

    def choose(self, states: States, logits: Floats) -> Ints:
        if self._seated is None or self._seated.states is not states:
            self._seated = self.seat(states)
        self._seated.samplers["logits"][: len(logits)] = logits
        return self._seated.choose(np.zeros(len(logits), np.int64))


def shipped_graph(problem: Problem) -> Path:
    mix = "structured" if problem.budget else "verify2" if problem.rule.adopts else "mixture"
    if mix == "mixture" and problem.needs_unique_matching:
        raise ValueError(f"graph was not trained for the rule {problem.stopping!r}; use mixture")
    if mix == "mixture" and problem.delta < LEAST_DELTA:
        message = f"graph met no delta below {LEAST_DELTA:g}, and may be slow; use verify2"
        warnings.warn(message, AgentWarning, stacklevel=2)
    return Path(__file__).with_name(f"graph-{mix}.safetensors")


def _network(weights: PathLike | Arrays) -> tuple[GraphNetwork, dict[str, Any]]:
    arrays, record = (weights, {}) if isinstance(weights, dict) else read_weights(weights)
    network, width = GraphNetwork(arrays), len(arrays.get("actor_last", ()))
    expected = weight_shapes(width, len(network.layers("actor")) + network.answers, network.answers)
    if {name: values.shape for name, values in arrays.items()} != expected:
        raise FormatError(f"cannot read the weights in {weights}: they are not a graph network's")
    return network, record


class Graph(Chooser):
    """Plays a graph network's weights: a file that `train` wrote, its arrays, or the shipped ones.

    `record` holds the command that made them.
    """

    stateless = True

    def __init__(
        self, env: EnvLike, weights: PathLike | Arrays | None = None, *, seed: int | None = None
    ) -> None:
        self._given = weights
        super().__init__(env, seed=seed)
        warn_of_another_task({} if weights is None else self.record, self.problem)

    def _bind(self, env: EnvLike) -> None:
        super()._bind(env)
        problem = self.problem
        if problem.pairs > MOST_PAIRS:
            raise ValueError(f"graph takes at most {MOST_PAIRS:,} pairs; use stop-aware or bayes")
        self._describe = GraphTracker(problem)
        weights = shipped_graph(problem) if self._given is None else self._given
        self._network, self.record = _network(weights)
        self.parameters = {"temperature": 0.0 if problem.budget else TEMPERATURE}

    def _inputs(self, observation: Mapping[str, ArrayLike]) -> tuple[Inputs, tuple[int, ...]]:
        flat = self._describe(observation)
        return flat.reshape(-1, *self.problem.shape, len(NAMES)), flat.shape[:-1]

    def predict(
        self,
        observation: Mapping[str, ArrayLike],
        state: tuple[Ints, ...] | None = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = False,
    ) -> tuple[Ints, None]:
        """As for the other agents. Its draws depend on the observation alone."""
        inputs, batch = self._inputs(observation)
        logits = self._network.act(self._network.read(inputs))[0].reshape(len(inputs), -1)
        return self.choose(self._describe.states, logits).reshape(*batch, -1), None

    @property
    def recommend(self) -> Callable[[Mapping[str, ArrayLike]], Ints]:
        """The matching of least risk under the network's predictions, if it makes any."""
        if not self._network.answers:
            raise AttributeError("these weights give no answer of their own")
        return self._answer

    def _answer(self, observation: Mapping[str, ArrayLike]) -> Ints:
        inputs, batch = self._inputs(observation)
        tables = zip(*self._network.predict(inputs).tables(inputs), strict=True)
        return np.reshape([least_risk(*own, self.problem) for own in tables], (*batch, -1))
