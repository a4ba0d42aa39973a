"""What a user may say about tables that do not explain themselves."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

from .. import checks

# A table is a path or a pandas DataFrame.
Source = Any
Column = str | int  # a header, or a position from 1

LABELS = {"both": (1, 1), "rows": (1, 0), "columns": (0, 1), "none": (0, 0)}
VALUES = ("means", "ranks", "lists")


def _for_each_side(what: str, value: Any) -> tuple[Any, Any]:
    values = [value] if value is None or isinstance(value, str) else list(value)
    if len(values) not in (1, 2):
        raise ValueError(f"{what} takes one value, or the players' and then the arms'")
    return values[0], values[-1]


@dataclasses.dataclass(frozen=True)
class ReadOptions:
    """`Market.from_files` describes each."""

    encoding: str | None = None
    decimal: str | None = None
    sheet: str | Sequence[str] | None = None
    labels: str | None = None
    columns: Mapping[str, Column] | Sequence[Column] | None = None
    name_column: Column | None = None
    values: str | Sequence[str] | None = None
    keep: Sequence[str] = ()
    allow_missing: bool = False
    usual_values: str = "means"  # what a table holds unless it says otherwise

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"decimal must be '.' or ',', not {self.decimal!r}")
        if self.labels is not None:
            checks.choice("labels", self.labels, LABELS)
        for kind in filter(None, self.kinds):
            checks.choice("kind of values", kind, VALUES)
        for name in "columns", "keep":
            if isinstance(getattr(self, name), str):
                object.__setattr__(self, name, [getattr(self, name)])

    @property
    def sheets(self) -> tuple[str | None, str | None]:
        return _for_each_side("sheet", self.sheet)

    @property
    def kinds(self) -> tuple[str | None, str | None]:
        return _for_each_side("values", self.values)
