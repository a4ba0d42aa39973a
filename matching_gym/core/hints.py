"""Hints: scores for pairs that were known before any sample. Agents read them, and no stop does."""

import math

from .._compiler import inner
from .state import Floats, Keys, State

SIDES = ("players", "arms")


def shown_hints(hinted: tuple[str, ...], pairs: int) -> Keys:
    """For each of these sides in turn, its hints with 0 for none, and which pairs have one."""
    keys: Keys = {}
    for side in hinted:
        keys[f"{side[:-1]}_hints"] = pairs, -math.inf, math.inf
        keys[f"{side[:-1]}_hinted"] = pairs, 0, 1
    return keys


@inner
def _standardise(s: State, base: int) -> None:
    count = mean = squares = 0.0
    for pair in range(s.pairs):
        if s.has_hint(base + pair) and s.allows(pair):
            count, deviation = count + 1.0, s.hints[base + pair] - mean
            mean += deviation / count
            squares += deviation * (s.hints[base + pair] - mean)
    scale = math.sqrt(count / squares) if squares > 0.0 else 0.0
    for pair in range(s.pairs):
        is_used = s.has_hint(base + pair) and s.allows(pair)
        s.standard_hints[base + pair] = scale * (s.hints[base + pair] - mean) if is_used else 0.0


@inner
def take_hints(s: State, market: Floats) -> None:
    """From a market's tables, where they follow the two of the means."""
    for side in range(2):
        for i in range(s.players):
            for k in range(s.arms):
                s.hints[side * s.pairs + i * s.arms + k] = market[2 + side, i, k]
        _standardise(s, side * s.pairs)


@inner
def show_hints(s: State, out: Floats) -> None:
    place = s.hints_place
    for side in range(2):
        if s.hinted_sides >> side & 1:
            for pair in range(s.pairs):
                has_one = s.has_hint(side * s.pairs + pair)
                out[place + pair] = s.hints[side * s.pairs + pair] if has_one else 0.0
                out[place + s.pairs + pair] = has_one
            place += 2 * s.pairs


@inner
def follow_hints(s: State, shown: Floats) -> None:
    place = s.hints_place
    for side in range(2):
        if s.hinted_sides >> side & 1:
            for pair in range(s.pairs):
                has_one = shown[place + s.pairs + pair] > 0.0
                s.hints[side * s.pairs + pair] = shown[place + pair] if has_one else math.nan
            _standardise(s, side * s.pairs)
            place += 2 * s.pairs
