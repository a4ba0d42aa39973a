"""The graph network, written once for NumPy's arrays and for torch's.

Each pair has a vector, and each layer adds to it what the pair reads from its row and its column.
The *actor* scores the pairs. A network that gives its own answer also has a *predictor* of the true
means, and its actor reads those predictions in place of the empirical means.
"""

import math
from collections.abc import Callable, Mapping
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from matching_gym._compiler import entry, hot
from matching_gym.analysis.graph_inputs import (
    ALLOWED,
    ARM_MEAN,
    ARM_RANK,
    COUNT,
    FRESH_COUNT,
    NAMES,
    PLAYER_MEAN,
    RECOMMENDED,
    SAMPLED,
    SEATS,
    TWO_SIDED,
)
from matching_gym.core.state import Floats, Ints
from matching_gym.markets.stability import deferred_acceptance
from matching_gym.problem.seat_limits import Seating

Array = Any  # of NumPy or of torch
Inputs = NDArray[np.float32]  # of the shape (markets, players, arms, NAMES)

WIDTH, LAYERS = 32, 3
_HEAD = 8  # the width of an attention's queries, keys and values
_ATTENTION_SCALE = 0.12  # the same at any size, since a longer row is better evidence
_OWN, _COMPARED = len(NAMES), FRESH_COUNT + 1 - PLAYER_MEAN
_FIRST = _OWN + 2 * (_COMPARED + 1)
# A mean and a difference enter almost as they are up to these sizes, and by their logs beyond.
_LARGE_MEAN, _LARGE_DIFFERENCE = 4.0, 0.1
_LOG_PRECISIONS = -6.0, 6.0
# In units of the noise. The predictor reads means that vary more as if they varied this much.
_WIDEST_SPREAD = 3.0
MEANS = slice(PLAYER_MEAN, ARM_MEAN + 1)


def weight_shapes(width: int, layers: int, answers: bool) -> dict[str, tuple[int, int]]:
    """A matrix has a row for each input. With a predictor, the actor needs a layer less."""
    shapes, square = dict[str, tuple[int, int]](), (width, width)
    parts = [("actor", _FIRST, layers - answers, 1), ("predictor", _OWN, layers, 4)]
    for part, inputs, depth, outputs in parts[: 1 + answers]:
        shapes |= {f"{part}_first": (inputs, width), f"{part}_first_bias": (1, width)}
        for n in range(depth):
            own = dict.fromkeys(("own", "row_pool", "column_pool", "back"), square)
            own["bias"] = 1, width
            if part == "actor":
                own |= {"row_leader": square, "column_leader": square}
            elif n > 0:
                own |= {"asks": (width, 6 * _HEAD), "hears": (2 * _HEAD, width)}
            shapes |= {f"{part}_{n}_{name}": shape for name, shape in own.items()}
        shapes[f"{part}_last"] = width, outputs
    return shapes


@hot
def _tamed(value: float, large: float) -> float:
    return math.copysign(math.log(1.0 + abs(value) / large), value)


@entry
def _find_leaders(inputs: Inputs, of_players: Ints, of_arms: Ints) -> None:
    """Each player's recommended pair, and each full arm's weakest, among all markets'; or -1."""
    markets, players, arms, _ = inputs.shape
    for row in range(markets):
        for k in range(arms):
            holders, weakest, lowest = 0, -1, math.inf
            for i in range(players):
                if inputs[row, i, k, RECOMMENDED] > 0.0:
                    of_players[row, i], holders = (row * players + i) * arms + k, holders + 1
                    liking = inputs[row, i, k, ARM_MEAN] + inputs[row, i, k, ARM_RANK]
                    if liking < lowest:
                        weakest, lowest = of_players[row, i], liking
            of_arms[row, k] = weakest if holders + 0.5 > math.exp(inputs[row, 0, k, SEATS]) else -1


@entry
def _fill_first(pairs: Inputs, of_players: Ints, of_arms: Ints, out: Inputs) -> None:
    """A pair's own inputs, and how some of them differ from those of each of its leaders."""
    players, arms = of_players.shape[1], of_arms.shape[1]
    for row in range(len(of_players)):
        for i in range(players):
            for k in range(arms):
                pair = (row * players + i) * arms + k
                for n in range(_OWN):
                    out[pair, n] = pairs[pair, n]
                for n in range(PLAYER_MEAN, ARM_RANK + 1):
                    out[pair, n] = _tamed(pairs[pair, n], _LARGE_MEAN)
                for side in range(2):
                    leader = of_arms[row, k] if side else of_players[row, i]
                    start = _OWN + side * (_COMPARED + 1)
                    out[pair, start + _COMPARED] = leader >= 0
                    for n in range(_COMPARED * (leader >= 0)):
                        difference = pairs[pair, PLAYER_MEAN + n] - pairs[leader, PLAYER_MEAN + n]
                        if PLAYER_MEAN + n < COUNT:  # the counts are logs already
                            difference = _tamed(difference, _LARGE_DIFFERENCE)
                        out[pair, start + n] = difference


def leaders_of(inputs: Inputs) -> tuple[Ints, Ints]:
    markets, players, arms, _ = inputs.shape
    leaders = np.full((markets, players), -1), np.full((markets, arms), -1)
    _find_leaders(inputs, *leaders)
    return leaders


class Prediction(NamedTuple):
    """Of the true means, in the inputs' units. Both have the shape (markets, players, arms, 2)."""

    means: Array
    variances: Array

    def tables(self, inputs: Inputs) -> tuple[Floats, Floats]:
        """The means and their errors as (markets, 2, players, arms). Known ranks have no error."""
        means, errors = self.means.astype(np.float64), np.sqrt(self.variances, dtype=np.float64)
        is_known = inputs[..., TWO_SIDED] == 0
        means[is_known, 1], errors[is_known, 1] = inputs[is_known, ARM_RANK], 0.0
        return np.moveaxis(means, 3, 1), np.moveaxis(errors, 3, 1)

    def put_into(self, inputs: Inputs) -> Inputs:
        """With these as the means, their log precisions as the counts, and their own matching."""
        own = inputs.copy()
        learning = np.stack([np.ones_like(own[..., TWO_SIDED]), own[..., TWO_SIDED]], axis=-1)
        own[..., MEANS] = learning * self.means
        own[..., COUNT : FRESH_COUNT + 1] = learning * -np.log(self.variances)
        seats = np.exp(inputs[:, 0, :, SEATS]).round().astype(np.int64)
        markets = zip(self.tables(inputs)[0], seats, inputs[..., ALLOWED] > 0, strict=True)
        matchings = [deferred_acceptance(means, "arms", Seating(*rest)) for means, *rest in markets]
        own[..., RECOMMENDED] = np.array(matchings)[..., None] == np.arange(inputs.shape[2])
        return own


class GraphNetwork:
    """`library` is NumPy or torch. `wrap` and `unwrap` turn NumPy's arrays into its, and back."""

    def __init__(
        self,
        weights: Mapping[str, Array],
        library: ModuleType = np,
        wrap: Callable[[Any], Array] = np.asarray,
        unwrap: Callable[[Array], Any] = np.asarray,
        relu: Callable[[Array], Array] = lambda values: np.maximum(values, 0, out=values),
    ) -> None:
        self.weights, self._library, self._relu = weights, library, relu
        self.wrap, self.unwrap = wrap, unwrap
        self.answers = "predictor_first" in weights

    def _times(self, vectors: Array, name: str) -> Array:
        """As one product of two matrices, which NumPy would otherwise take row by row."""
        product = vectors.reshape(-1, vectors.shape[-1]) @ self.weights[name]
        return product.reshape(*vectors.shape[:-1], -1)

    def _first(self, part: str, inputs: Inputs) -> Array:
        return self._times(self.wrap(inputs), f"{part}_first") + self.weights[f"{part}_first_bias"]

    def layers(self, part: str) -> list[str]:
        count = sum(name.startswith(part) and name.endswith("own") for name in self.weights)
        return [f"{part}_{n}" for n in range(count)]

    def _layer(self, name: str, vectors: Array, rows: Array, columns: Array, more: Array) -> Array:
        inner = self._times(vectors, f"{name}_own")
        inner += (rows + self.weights[f"{name}_bias"])[:, :, None]
        inner += columns[:, None]
        if more is not None:
            inner += more
        return vectors + self._times(self._relu(inner), f"{name}_back")

    def _attend(self, asks: Array) -> Array:
        """Each row hears the rows whose pairs, taken all together, are most like its own."""
        markets, rows, columns, _ = asks.shape
        queries, keys, values = (
            asks[..., n : n + _HEAD].reshape(markets, rows, -1) for n in range(0, 3 * _HEAD, _HEAD)
        )
        likeness = queries @ keys.swapaxes(1, 2) * _ATTENTION_SCALE
        shares = self._library.exp(likeness - self._library.amax(likeness, 2)[..., None])
        return (shares / shares.sum(2)[..., None] @ values).reshape(markets, rows, columns, _HEAD)

    def predict(self, inputs: Inputs) -> Prediction:
        """The network gives a prior for each mean, which the pair's own samples then update."""
        own = inputs.copy()
        own[..., ARM_RANK] *= math.sqrt(12) / inputs.shape[1]  # so that its variance is 1
        own[..., RECOMMENDED] = 0
        squares = (inputs[..., MEANS] ** 2).sum((1, 2), keepdims=True).max(3, keepdims=True)
        sampled = inputs[..., [SAMPLED]].sum((1, 2), keepdims=True).clip(1)
        shrinkage = (np.sqrt(squares / sampled) / _WIDEST_SPREAD).clip(1)
        own[..., MEANS] /= shrinkage
        vectors = self._first("predictor", own)
        for name in self.layers("predictor"):
            heard = None
            if f"{name}_asks" in self.weights:
                asks = self._times(vectors, f"{name}_asks")
                of_rows = self._attend(asks[..., : 3 * _HEAD])
                of_columns = self._attend(asks[..., 3 * _HEAD :].swapaxes(1, 2)).swapaxes(1, 2)
                both = self._library.concatenate([of_rows, of_columns], axis=-1)
                heard = self._times(both, f"{name}_hears")
            rows = self._times(vectors.mean(2), f"{name}_row_pool")
            columns = self._times(vectors.mean(1), f"{name}_column_pool")
            vectors = self._layer(name, vectors, rows, columns, heard)
        prior = self._times(vectors, "predictor_last")
        counts = self.wrap((inputs[..., SAMPLED] * np.exp(inputs[..., COUNT]))[..., None])
        seen, unit = self.wrap(inputs[..., MEANS]), self.wrap(shrinkage)
        errors = unit * prior[..., :2] - seen
        precisions = self._library.exp(prior[..., 2:].clip(*_LOG_PRECISIONS)) / unit**2
        variances = 1 / (precisions + counts)
        return Prediction(seen + errors * precisions * variances, variances)

    def read(self, inputs: Inputs) -> Inputs:
        """What the actor reads."""
        if not self.answers:
            return inputs
        return Prediction(*map(self.unwrap, self.predict(inputs))).put_into(inputs)

    def act(self, inputs: Inputs) -> tuple[Array, Array]:
        """The logits, as (markets, players, arms), and the pairs' last vectors."""
        leaders, first = leaders_of(inputs), np.zeros((*inputs.shape[:3], _FIRST), np.float32)
        _fill_first(inputs.reshape(-1, _OWN), *leaders, first.reshape(-1, _FIRST))
        places = [self.wrap(own.clip(0)) for own in leaders]
        present = [self.wrap((own >= 0).astype(np.float32)[..., None]) for own in leaders]
        vectors = self._first("actor", first)
        for name in self.layers("actor"):
            pairs = vectors.reshape(-1, vectors.shape[-1])
            rows, columns = (
                self._times(self._library.amax(vectors, 2 - side), f"{name}_{line}_pool")
                + self._times(pairs[places[side]] * present[side], f"{name}_{line}_leader")
                for side, line in enumerate(("row", "column"))
            )
            vectors = self._layer(name, vectors, rows, columns, None)
        return self._times(vectors, "actor_last")[..., 0], vectors
