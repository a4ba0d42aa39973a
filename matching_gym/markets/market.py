"""A market: both sides' true mean rewards."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks, storage
from ..core.families import FAMILIES
from ..core.state import Floats, Ints
from ..files.cells import ReadOptions
from ..files.market_tables import read_market_tables
from ..pickling import OwnsArrays
from ..storage import PathLike
from . import stability
from .enumeration import enumerate_stable

FORMAT_VERSION = 1


def _table(name: str, values: Any, family: str) -> Floats:
    values = getattr(values, "values", values)  # a DataFrame's cells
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


class Market(OwnsArrays):
    """The true means of a two-sided market. It cannot be changed once made.

    Args:
        player_means: `[i, k]` is player i's mean reward from arm k.
        arm_means: `[i, k]` is arm k's mean reward from player i.
        family: `gaussian`, `bernoulli`, `poisson` or `exponential`.
        sigma: The known standard deviation of Gaussian rewards.
        player_names, arm_names: Names for output; by default the positions.
    """

    def __init__(
        self,
        player_means: ArrayLike,
        arm_means: ArrayLike,
        family: str = "gaussian",
        sigma: float = 1.0,
        *,
        player_names: Iterable[object] | None = None,
        arm_names: Iterable[object] | None = None,
    ) -> None:
        self._family = checks.choice("family", family, FAMILIES)
        self._sigma = checks.sigma(sigma)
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
        checks.number("epsilon", epsilon, 0.0, checks.MAX_MAGNITUDE)
        arm_of = stability.check_matching(matching, self.shape)
        blocking = stability.blocking_mask(self._means, arm_of, epsilon, two_sided)
        return [(i, k) for i, k in np.argwhere(blocking).tolist()]

    def stable_matchings(self, *, epsilon: float = 0.0, two_sided: bool = True) -> Ints:
        """Every stable matching, a row each. Raises ValueError beyond 1,000 of them."""
        checks.number("epsilon", epsilon, 0.0, checks.MAX_MAGNITUDE)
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
        )

    def to_dict(self) -> dict[str, Any]:
        """The JSON form, which `market=` also accepts."""
        return storage.stamp("market", FORMAT_VERSION) | {
            "family": self.family,
            "sigma": self.sigma,
            "player_names": list(self.player_names),
            "arm_names": list(self.arm_names),
            "player_means": self.player_means.tolist(),
            "arm_means": self.arm_means.tolist(),
        }

    @classmethod
    def from_dict(cls, document: dict[str, Any]) -> "Market":
        storage.check_stamp(document, "market", FORMAT_VERSION, "the dictionary")
        with storage.naming("market"):
            return cls(
                *(document[key] for key in ("player_means", "arm_means", "family", "sigma")),
                player_names=document.get("player_names"),
                arm_names=document.get("arm_names"),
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
        players: PathLike,
        arms: PathLike | None = None,
        family: str = "gaussian",
        sigma: float = 1.0,
        *,
        labels: str | None = None,
        encoding: str | None = None,
        decimal: str | None = None,
        sheet: str | None = None,
    ) -> "Market":
        """Read two tables of players by arms, or one long table. See docs/markets.md.

        Args:
            players: The players' means, or the long table when `arms` is left out.
            arms: The arms' means.
            labels: Which of a table's edges hold names: `both`, `rows`, `columns` or `none`.
            encoding: The text encoding.
            decimal: The decimal mark, `.` or `,`.
            sheet: The worksheet of an xlsx file.

        The last four are needed only where a file does not settle them itself.
        """
        checks.choice("family", family, FAMILIES)
        options = ReadOptions(encoding, decimal, sheet)
        means, player_names, arm_names = read_market_tables(players, arms, family, labels, options)
        return cls(
            means[0], means[1], family, sigma, player_names=player_names, arm_names=arm_names
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Market) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash((self.family, self.sigma, self.player_names, self.arm_names))

    def __repr__(self) -> str:
        noise = f", sigma={self.sigma:g}" if self.family == "gaussian" else ""
        return f"<Market {self.shape[0]}x{self.shape[1]}, {self.family}{noise}>"
