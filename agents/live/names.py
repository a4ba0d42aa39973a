"""The names of an experiment's players and arms."""

from collections.abc import Iterable
from typing import Any

from matching_gym.checks import listing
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
    """The players or the arms: numbered from 0, or named."""

    def __init__(self, what: str, given: int | list[object]) -> None:
        self.what = what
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

    def position(self, name: object) -> int:
        position = self._exact.get(str(name))
        if position is None and (position := self._loose.get(name_key(name))) is None:
            raise ValueError(f"unknown {self.what} {name!r}; choose from {listing(self.names, 8)}")
        return position
