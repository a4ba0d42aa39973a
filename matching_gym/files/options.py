"""What a user may say about tables that do not explain themselves."""

import dataclasses
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

from .. import checks

# A table is a path or a pandas DataFrame.
Source = Any
Column = str | int  # a header, or a position from 1

LABELS = {"both": (1, 1), "rows": (1, 0), "columns": (0, 1), "none": (0, 0)}
VALUES = ("means", "ranks", "lists")


@dataclasses.dataclass(frozen=True)
class ReadOptions:
    """`Market.from_files` describes each. The last two fill up as tables are read."""

    encoding: str | None = None
    decimal: str | None = None
    sheet: str | Sequence[str] | None = None
    labels: str | None = None
    columns: Mapping[str, Column] | Sequence[Column] | None = None
    name_column: Column | Sequence[Column] | None = None
    values: str | Sequence[str] | None = None
    keep: Sequence[str] = ()
    allow_missing: bool = False
    usual_values: str | None = None  # what the argument's own name says, as `arm_ranks` does
    unranked: float | str | None = None
    seats_column: Column | None = None
    notes: list[str] = dataclasses.field(default_factory=list)  # in words, what was read
    sheets_read: list[Any] = dataclasses.field(default_factory=list)

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"decimal must be '.' or ',', not {self.decimal!r}")
        if self.labels is not None:
            checks.choice("labels", self.labels, LABELS)
        for kind in filter(None, self.each("values")):
            checks.choice("kind of values", kind, VALUES)
        if self.unranked not in (None, "none") and not isinstance(self.unranked, numbers.Real):
            raise ValueError(f"unranked must be a number or 'none', not {self.unranked!r}")
        for name in "columns", "keep":
            if isinstance(getattr(self, name), str):
                object.__setattr__(self, name, [getattr(self, name)])

    def each(self, name: str) -> list[Any]:
        """An option that may differ by table: for the players', the arms', and any further one."""
        given = getattr(self, name)
        own = [given] if given is None or isinstance(given, str | numbers.Real) else list(given)
        if not 1 <= len(own) <= 2 + (name == "sheet"):
            raise ValueError(f"{name} takes one value, or the players' and then the arms'")
        return own * (1 + (len(own) == 1))
