"""A market: both sides' true mean rewards."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks, storage
from ..core.families import FAMILIES
from ..core.state import Floats, Ints
from ..files.alignment import align
from ..files.frames import is_frame
from ..files.market_tables import given_table, read_market_tables, read_side
from ..files.options import Column, ReadOptions, Source
from ..files.values import name_key
from ..pickling import OwnsArrays
from ..storage import PathLike
from . import stability
from .enumeration import enumerate_stable
from .reading import SIDES, market_arguments

FORMAT_VERSION = 2


def _table(name: str, values: Any, family: str) -> Floats:
    try:
        shape = len(values), len(values[0])
    except (TypeError, IndexError, KeyError):
        raise ValueError(f"{name} must be a non-empty table of shape (players, arms)") from None
    checks.size(*shape)
    if len({len(row) if hasattr(row, "__len__") else -1 for row in values}) > 1:
        raise ValueError(f"{name} is ragged: its rows differ in length")
    try:
        table = np.asarray(values)
        if table.dtype.kind not in "biufO":
            raise TypeError
        table = table.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"{name} must hold real numbers only") from None
    if table.ndim != 2:
        raise ValueError(f"{name} must have shape (players, arms), not {table.shape}")
    outside = checks.outside_support(family, table)
    if outside.any():
        i, k = np.argwhere(outside)[0]
        need = f"in {checks.support_text(family)}" if np.isfinite(table[i, k]) else "finite"
        shown = "NaN" if np.isnan(table[i, k]) else table[i, k]
        raise ValueError(f"{name}[{i}, {k}] is {shown}; means must be {need}")
    return table


def check_names(what: str, names: Iterable[object] | None, count: int) -> tuple[str, ...]:
    """The names as text; by default the positions."""
    texts = tuple(map(str, range(count) if names is None else names))
    if len(texts) != count:
        raise ValueError(f"{what} has {len(texts)} names for {count}")
    if len(set(texts)) != count:
        raise ValueError(f"{what} repeats {Counter(texts).most_common(1)[0][0]!r}")
    return texts


def _from_frames(sides: list[Any], names: list[Any], family: str) -> dict[str, Any]:
    """The arguments of a market whose means are DataFrames, on one side or both."""
    if all(map(is_frame, sides)):
        tables = list(read_market_tables(sides[0], sides[1], ReadOptions()))
    else:
        framed = int(is_frame(sides[1]))
        table = read_side(sides[framed], framed, ReadOptions())
        name = ("arm_means", "player_means")[framed]
        array = given_table(_table(name, sides[1 - framed], family), [None, None], name)
        tables = list(align(table, array))[:: -1 if framed else 1]
    arguments = market_arguments(tables, family)
    for axis, (key, given) in enumerate(zip(("player_names", "arm_names"), names, strict=True)):
        if given is not None:
            labels, given = list(map(name_key, arguments[key] or ())), list(given)
            if sorted(labels) == sorted(
                map(name_key, given)
            ):  # the same names, so they set the order
                position = {label: n for n, label in enumerate(labels)}
                order = [position[name_key(name)] for name in given]
                for means in "player_means", "arm_means":
                    arguments[means] = np.take(arguments[means], order, axis)
            arguments[key] = given
    return arguments


class Market(OwnsArrays):
    """The true means of a two-sided market. It cannot be changed once made.

    Args:
        player_means: `[i, k]` is player i's mean reward from arm k.
        arm_means: `[i, k]` is arm k's mean reward from player i.
        family: `gaussian`, `bernoulli`, `poisson` or `exponential`.
        sigma: The known standard deviation of Gaussian rewards.
        player_names, arm_names: Names for output; by default the positions.
        ordinal: The sides, of `players` and `arms`, whose means only give an order. Such a side
            cannot learn.

    DataFrames are read like files: their labels are kept, and the two are aligned by them.
    """

    origin: tuple[str, ...] = ()  # in words, what `from_files` read
    _ordinal: tuple[str, ...] = ()

    def __init__(
        self,
        player_means: ArrayLike,
        arm_means: ArrayLike,
        family: str = "gaussian",
        sigma: float = 1.0,
        *,
        player_names: Iterable[object] | None = None,
        arm_names: Iterable[object] | None = None,
        ordinal: Iterable[str] = (),
    ) -> None:
        self._family = checks.choice("family", family, FAMILIES)
        self._sigma = checks.sigma(sigma)
        if is_frame(player_means) or is_frame(arm_means):
            read = _from_frames([player_means, arm_means], [player_names, arm_names], family)
            player_means, arm_means, player_names, arm_names, ranked = read.values()
            ordinal = [*ordinal, *ranked]
        chosen = {checks.choice("side", side, SIDES) for side in ordinal}
        self._ordinal = tuple(side for side in SIDES if side in chosen)
        players = _table("player_means", player_means, family)
        arms = _table("arm_means", arm_means, family)
        if players.shape != arms.shape:
            raise ValueError(
                f"player_means has shape {players.shape} but arm_means has shape {arms.shape}; "
                "both must be (players, arms)"
            )
        self._means = np.array([players, arms], order="C")
        self.player_names = check_names("player_names", player_names, players.shape[0])
        self.arm_names = check_names("arm_names", arm_names, players.shape[1])

    @property
    def family(self) -> str:
        return self._family

    @property
    def sigma(self) -> float:
        return self._sigma

    @property
    def ordinal(self) -> tuple[str, ...]:
        return self._ordinal

    @property
    def shape(self) -> tuple[int, int]:
        """(players, arms)."""
        return self._means.shape[1], self._means.shape[2]

    @property
    def means(self) -> Floats:
        """Both tables, read-only, with shape (2, players, arms)."""
        means = self._means.view()
        means.flags.writeable = False
        return means

    @property
    def player_means(self) -> Floats:
        return self.means[0]

    @property
    def arm_means(self) -> Floats:
        return self.means[1]

    def deferred_acceptance(self, proposing: str = "arms") -> Ints:
        """Each player's arm, or -1, when `arms` or `players` propose. Ties go to lower indexes."""
        checks.choice("proposing side", proposing, ("arms", "players"))
        return stability.deferred_acceptance(self._means, proposing)

    def blocking_pairs(
        self, matching: ArrayLike, *, epsilon: float = 0.0, two_sided: bool = True
    ) -> list[tuple[int, int]]:
        """The (player, arm) pairs that block `matching`; it is stable when there are none.

        A learning side must gain more than `epsilon`. One-sided, any gain moves an arm.
        """
        checks.epsilon(epsilon)
        arm_of = stability.check_matching(matching, self.shape)
        blocking = stability.blocking_mask(self._means, arm_of, epsilon, two_sided)
        return [(i, k) for i, k in np.argwhere(blocking).tolist()]

    def stable_matchings(self, *, epsilon: float = 0.0, two_sided: bool = True) -> Ints:
        """Every stable matching, a row each. Raises ValueError beyond 1,000 of them."""
        checks.epsilon(epsilon)
        return enumerate_stable(self._means, epsilon, two_sided)

    def scaled(self, factor: float) -> "Market":
        """The market with every mean multiplied by `factor`, and the same noise."""
        means = self._means * checks.number("the scale", factor, 0.0, np.inf, strict=True)
        return self._with_means(means)

    def head(self, players: int | None = None, arms: int | None = None) -> "Market":
        """The market of the first so many players and arms."""
        for what, count in ("players", players), ("arms", arms):
            if count is not None:
                checks.whole(f"the number of {what} to keep", count)
        return self._with_means(self._means[:, :players, :arms])

    def _with_means(self, means: Floats) -> "Market":
        return Market(
            means[0],
            means[1],
            self.family,
            self.sigma,
            player_names=self.player_names[: means.shape[1]],
            arm_names=self.arm_names[: means.shape[2]],
            ordinal=self.ordinal,
        )

    def to_dict(self) -> dict[str, Any]:
        """The JSON form, which `market=` also accepts."""
        later = {"ordinal": list(self.ordinal)} if self.ordinal else {}
        # A market that needs nothing of version 2 stays readable by earlier releases.
        return (
            storage.stamp("market", FORMAT_VERSION if later else 1)
            | later
            | {
                "family": self.family,
                "sigma": self.sigma,
                "player_names": list(self.player_names),
                "arm_names": list(self.arm_names),
                "player_means": self.player_means.tolist(),
                "arm_means": self.arm_means.tolist(),
            }
        )

    @classmethod
    def from_dict(cls, document: dict[str, Any]) -> "Market":
        storage.check_stamp(document, "market", FORMAT_VERSION, "the dictionary")
        with storage.naming("market"):
            return cls(
                *(document[key] for key in ("player_means", "arm_means", "family", "sigma")),
                player_names=document.get("player_names"),
                arm_names=document.get("arm_names"),
                ordinal=document.get("ordinal", ()),
            )

    def save(self, path: PathLike) -> None:
        """Write versioned JSON, atomically."""
        storage.write_json(path, self.to_dict())

    @classmethod
    def load(cls, path: PathLike) -> "Market":
        document = storage.read_json(path, "market", FORMAT_VERSION)
        with storage.naming(path):
            return cls.from_dict(document)

    @classmethod
    def from_files(
        cls,
        players: Source,
        arms: Source = None,
        family: str = "gaussian",
        sigma: float = 1.0,
        *,
        labels: str | None = None,
        encoding: str | None = None,
        decimal: str | None = None,
        sheet: str | Sequence[str] | None = None,
        columns: Mapping[str, Column] | Sequence[Column] | None = None,
        name_column: Column | None = None,
        values: str | Sequence[str] | None = None,
        means: Sequence[float] | None = None,
        keep: Sequence[str] = (),
    ) -> "Market":
        """Read a table for each side, or one for both. See docs/files.md.

        Args:
            players: The players' table, as a path or a DataFrame. When `arms` is left out, one
                long table, a workbook with a sheet for each side, or both sides' lists in JSON.
            arms: The arms' table.
            labels: Which of a table's edges hold names: `both`, `rows`, `columns` or `none`.
            encoding: The text encoding.
            decimal: The decimal mark, `.` or `,`.
            sheet: The worksheet of an xlsx file, or the players' and the arms'.
            columns: Of a long table, as `{"player": "student", "arm_mean": "fit"}`. Of a wide one,
                a list of the columns that hold preferences.
            name_column: The column of a wide table that holds the names.
            values: `means`, `ranks` or `lists`; or the players' kind and the arms'.
            means: For ranks and lists, the means by rank, best first. A learning side needs them.
            keep: Participants whose names look like a total's or an id column's.

        The keywords are needed only where a table does not settle them itself.
        """
        checks.choice("family", family, FAMILIES)
        options = ReadOptions(encoding, decimal, sheet, labels, columns, name_column, values, keep)
        tables = read_market_tables(players, arms, options)
        market = cls(**market_arguments(tables, family, means), family=family, sigma=sigma)
        market.origin = tuple(dict.fromkeys(f"{table.source}: {table.used}" for table in tables))
        return market

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Market) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash((self.family, self.sigma, self.player_names, self.arm_names))

    def __repr__(self) -> str:
        noise = f", sigma={self.sigma:g}" if self.family == "gaussian" else ""
        return f"<Market {self.shape[0]}x{self.shape[1]}, {self.family}{noise}>"
