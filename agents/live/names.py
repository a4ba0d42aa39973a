"""The names of an experiment's players and arms."""

import functools
import warnings
from collections.abc import Iterable
from typing import Any, Self

import numpy as np

from matching_gym.checks import listing
from matching_gym.core.state import Bools
from matching_gym.files.values import name_key
from matching_gym.files.writing import as_text
from matching_gym.markets.market import check_names

Name = int | str


def members(what: str, given: Any) -> Any:
    """A list of names, or else what should be a count."""
    if isinstance(given, str):
        raise ValueError(f"{what} must be a count or a list of names, not one string")
    return list(given) if isinstance(given, Iterable) else given


class Side:
    """The players or the arms: numbered from 0, or named. `absent` holds those who left."""

    def __init__(self, what: str, given: int | list[Any], absent: Iterable[int] = ()) -> None:
        self.what, self.absent = what, frozenset(absent)
        self.saved: int | list[str]
        if isinstance(given, list):
            self.saved = list(check_names(f"{what}s", given, len(given)))
            self.names: list[Name] = list(self.saved)
        else:
            self.saved, self.names = int(given), list(range(given))
        self._exact = {str(name): position for position, name in enumerate(self.names)}
        # A name also answers to its form in a table: tidied, or behind our apostrophe.
        self._loose: dict[str, int] = {}
        for spell in as_text, str:
            keys = {name_key(spell(name)): position for name, position in self._exact.items()}
            self._loose |= keys if len(keys) == len(self._exact) else {}

    @property
    def given_names(self) -> list[str] | None:
        return self.saved if isinstance(self.saved, list) else None

    @functools.cached_property
    def present(self) -> Bools:
        return ~np.isin(np.arange(len(self.names)), list(self.absent))

    def at(self, positions: Iterable[int]) -> list[Name]:
        return [self.names[position] for position in positions]

    def _find(self, name: object) -> int | None:
        exact = self._exact.get(str(name))
        return self._loose.get(name_key(name)) if exact is None else exact

    @functools.cached_property
    def _folded(self) -> dict[str, set[int]]:
        folded: dict[str, set[int]] = {}
        for key, position in self._loose.items():
            folded.setdefault(key.casefold(), set()).add(position)
        return folded

    def find(self, name: object) -> int:
        """Its position, or -1."""
        if (position := self._find(name)) is not None:
            return position
        alike = self._folded.get(name_key(name).casefold(), ())
        return min(alike) if len(alike) == 1 else -1

    def unknown(self, name: object) -> str:
        return f"unknown {self.what} {name!r}; choose from {listing(self.names, 8)}"

    def position(self, name: object) -> int:
        if (position := self.find(name)) < 0:
            raise ValueError(self.unknown(name))
        return position

    def place_of_member(self, name: object) -> int:
        if (position := self.position(name)) in self.absent:
            raise ValueError(f"the {self.what} {name!r} has left the study")
        return position

    def turnover(self, joining: Any, leaving: Any) -> dict[str, Any]:
        """The arguments of `after`. Someone who left may join again."""
        joining, leaving = ([x] if isinstance(x, Name) else list(x) for x in (joining, leaving))
        absent, new = set(self.absent), list[str]()
        for name in joining:
            if (position := self._find(name)) in absent:
                absent.remove(position)
            elif position is not None:
                raise ValueError(f"the {self.what} {name!r} is in the study already")
            elif self.given_names is None and str(name) != str(len(self.names) + len(new)):
                number = len(self.names) + len(new)
                raise ValueError(f"the {self.what}s are numbered, so the next is {number}")
            elif not name_key(name):
                raise ValueError(f"a new {self.what} needs a name")
            else:
                for known in self.at(self._folded.get(name_key(name).casefold(), ())):
                    warnings.warn(f"{name!r} joins as someone other than {known!r}", stacklevel=4)
                new.append(str(name))
        return {"new": new, "absent": sorted(absent | set(map(self.place_of_member, leaving)))}

    def after(self, new: list[str], absent: list[int]) -> Self:
        names = self.given_names
        return type(self)(self.what, names + new if names else len(self.names) + len(new), absent)
