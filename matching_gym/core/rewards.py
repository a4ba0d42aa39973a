"""Counter-based randomness: every draw is a pure function of a key and a position.

The standard episodes are made of these draws, so they must never change.
"""

import math

import numpy as np

from .families import BERNOULLI, EXPONENTIAL, GAUSSIAN
from .jit import entry, hot, inner
from .state import Floats, State

# The independent uses of one episode's key.
REWARDS, MARKET, COINS = range(3)

# The 256-layer ziggurat of Marsaglia and Tsang (2000).
_TAIL, _LAYER_AREA = 3.6541528853610088, 0.00492867323399


def _ziggurat_edges() -> Floats:
    edges = [_LAYER_AREA / math.exp(-0.5 * _TAIL**2), _TAIL]
    while len(edges) < 256:
        height = _LAYER_AREA / edges[-1] + math.exp(-0.5 * edges[-1] ** 2)
        edges.append(math.sqrt(-2.0 * math.log(height)))
    return np.array([*edges, 0.0])


_EDGES = _ziggurat_edges()
_HEIGHTS = np.array([math.exp(-0.5 * edge**2) for edge in _EDGES])


@hot
def derive(key: int, position: int) -> int:
    """Output number `position` of the SplitMix64 generator seeded with `key`."""
    z = np.uint64(key) + np.uint64(position + 1) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64(z ^ (z >> np.uint64(31)))  # type: ignore[return-value]


@hot
def uniform(bits: int) -> float:
    """A number strictly between 0 and 1."""
    return ((bits >> 12) + 0.5) * 2.0**-52 + 0.5


@hot
def _layer_point(bits: int) -> tuple[int, float]:
    layer = bits & 255
    return layer, (bits >> 11) * 2.0**-52 * _EDGES[layer]


@inner
def _normal_by_rejection(bits: int) -> float:
    key, used = bits, 0
    while True:
        layer, x = _layer_point(bits)
        if abs(x) < _EDGES[layer + 1]:
            return x
        while layer == 0:
            beyond = -math.log(uniform(derive(key, used))) / _TAIL
            if -2.0 * math.log(uniform(derive(key, used + 1))) > beyond * beyond:
                return math.copysign(_TAIL + beyond, x)
            used += 2
        rise = uniform(derive(key, used)) * (_HEIGHTS[layer + 1] - _HEIGHTS[layer])
        if _HEIGHTS[layer] + rise < math.exp(-0.5 * x * x):
            return x
        bits = derive(key, used + 1)
        used += 2


@inner
def _poisson(mean: float, bits: int) -> float:
    if mean < 10.0:
        count, mass = 0.0, math.exp(-mean)
        left = uniform(bits) - mass
        while left > 0.0 and mass > 1e-18:
            count += 1.0
            mass *= mean / count
            left -= mass
        return count
    # Hörmann's transformed rejection (1993), without its optional squeeze.
    b = 0.931 + 2.53 * math.sqrt(mean)
    a = 0.02483 * b - 0.059
    envelope = 1.1239 + 1.1328 / (b - 3.4)
    used = 0
    while True:
        u = uniform(derive(bits, used)) - 0.5
        margin = 0.5 - abs(u)
        count = np.floor((2.0 * a / margin + b) * u + mean + 0.43)
        height = uniform(derive(bits, used + 1)) * envelope / (a / (margin * margin) + b)
        if count >= 0.0:
            if math.log(height) <= count * math.log(mean) - mean - math.lgamma(count + 1.0):
                return count
        used += 2


@hot
def draw(s: State, stream: int, position: int, mean: float) -> float:
    """Reward number `position` of a stream: 2p for pair p's player, 2p + 1 for its arm."""
    bits = derive(derive(s.reward_key, stream), position)
    if s.family == GAUSSIAN:
        layer, z = _layer_point(bits)
        if abs(z) >= _EDGES[layer + 1]:
            z = _normal_by_rejection(bits)
        return mean + s.sigma * z
    if s.family == BERNOULLI:
        return 1.0 if uniform(bits) < mean else 0.0
    if s.family == EXPONENTIAL:
        return -mean * math.log(uniform(bits))
    return _poisson(mean, bits)


@entry
def episode_key(seed: int, episode: int, use: int) -> int:
    """The key for one use (`REWARDS`, `MARKET` or `COINS`) in one episode of a seed."""
    return derive(derive(derive(seed, 0), episode), use)


@entry
def fill_uniform(key: int, out: Floats) -> None:
    for position in range(len(out)):
        out[position] = uniform(derive(key, position))
