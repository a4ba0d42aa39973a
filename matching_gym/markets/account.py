"""What was understood of a market, in plain words, so that a misreading shows."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ..checks import counted, listing
from ..core.state import Bools, Floats, Ints

Names = Sequence[object]


def _tastes(
    what: str, names: Names, partners: Names, liking: Floats, allowed: Bools, is_order: bool
) -> str:
    """Of the first participant who tells two partners apart, whether or not they may match."""
    known = ~np.isnan(liking)
    if not known.any():
        return f"No rating shows yet what the {what}s like."
    highest, lowest = np.fmax.reduce(liking, axis=1), np.fmin.reduce(liking, axis=1)
    own = int(np.argmax(2 * (highest > lowest) + known.any(axis=1)))

    def those_at(value: float) -> str:
        first, *tied = np.flatnonzero(liking[own] == value).tolist()
        details = [f"{value:.4g}"] * (not is_order) + [f"tied with {len(tied)} more"] * bool(tied)
        details += ["an unacceptable pair"] * (not allowed[own, first])
        return f"{partners[first]}" + f" ({', '.join(details)})" * bool(details)

    tastes = f"the favourite is {those_at(highest[own])}"
    if highest[own] > lowest[own]:
        tastes += f", and the least liked is {those_at(lowest[own])}"
    others = {"unacceptable": ~allowed[own], "not tried yet": allowed[own] & ~known[own]}
    rest = " and ".join(
        f"{those.sum()} {'is' if those.sum() == 1 else 'are'} {how}"
        for how, those in others.items()
        if those.any()
    )
    rest = rest and f" Of the {len(partners)}, {rest}."
    return f"For the {what} {names[own]}, {tastes}.{rest}"


def _seats(capacities: Ints, arms: Names, players: int) -> Iterator[str]:
    total = f"{counted(capacities.sum(), 'seat')} for {counted(players, 'player')}"
    if (capacities == 1).all():
        yield f"There are {total}: each arm has one seat, which is the default."
    elif capacities.min() == capacities.max():
        yield f"There are {total}: each arm has {capacities[0]}."
    else:
        most, fewest = (
            f"{arms[int(k)]} has {capacities[k]}"
            for k in (capacities.argmax(), capacities.argmin())
        )
        yield f"There are {total}: {most}, the most, and {fewest}, the fewest."
    if (short := players - capacities.sum()) > 0:
        yield (
            f"With fewer seats than players, at least {short} will have no place; "
            "capacities= or --capacities gives the arms more."
        )


def account(
    origin: Iterable[str],
    names: tuple[Names, Names],
    liking: Floats,
    allowed: Bools,
    is_order: Sequence[bool],
    capacities: Ints,
) -> str:
    """`liking` is both sides' table of players by arms: higher is better, and NaN is no opinion."""
    lines = [
        *(f"Read {source}." for source in dict.fromkeys(origin)),
        _tastes("player", names[0], names[1], liking[0], allowed, is_order[0]),
        _tastes("arm", names[1], names[0], liking[1].T, allowed.T, is_order[1]),
        *_seats(capacities, names[1], len(names[0])),
    ]
    if placeless := [names[0][int(i)] for i in np.flatnonzero(allowed @ capacities == 0)]:
        lines.append(f"With no acceptable seat, {listing(placeless, 5)} will have no place.")
    return "\n".join(lines)
