"""A market: both sides' true mean rewards."""

import contextlib
import dataclasses
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks, storage
from ..core.families import FAMILIES
from ..core.state import Bools, Floats, Ints
from ..files.cells import is_frame
from ..files.constraints import Capacities, is_table, read_acceptable, read_capacities, seats_sheet
from ..files.hints import read_hints, without_options
from ..files.market_tables import given_table, read_market_tables
from ..files.options import Column, Columns, ReadOptions, Source
from ..pickling import OwnsArrays
from ..problem.seat_limits import Seating
from ..storage import PathLike
from . import stability
from .account import account
from .enumeration import enumerate_stable
from .reading import (
    SIDES,
    from_frames,
    market_arguments,
    note_other_sheets,
    seat_sheets,
    seats_in_a_column,
    seats_on_a_sheet,
)

if TYPE_CHECKING:
    from .generators import MarketGenerator

FORMAT_VERSION = 3
HINTS = "player_hints", "arm_hints"


def _table(name: str, values: Any) -> Floats:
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
    return table


def _check_means(
    name: str, table: Floats, family: str, bounds: checks.Bounds, acceptable: Bools
) -> Bools:
    """Which means are kept. An unacceptable pair needs none, so one out of range is replaced."""
    outside = checks.outside_support(family, table, bounds)
    for i, k in np.argwhere(outside & acceptable)[:1]:
        need = f"in {checks.support_text(family, bounds)}" if np.isfinite(table[i, k]) else "finite"
        shown = "NaN" if np.isnan(table[i, k]) else table[i, k]
        raise ValueError(f"{name}[{i}, {k}] is {shown}; means must be {need}")
    if outside.any():
        table[outside] = table[~outside].min(initial=checks.mean_range(family, bounds)[1])
    return ~outside


def hint_tables(
    given: Sequence[Any],
    shape: tuple[int, ...],
    names: Sequence[Any],
    options: ReadOptions,
    in_study: bool = False,
) -> dict[str, Floats]:
    """Those of the sides that have any, by the argument's name."""
    if options.values is not None and not any(map(is_table, given)):
        raise ValueError("hint_values= or --hint-values is for hints in a file or a DataFrame")
    owner = "the study" if in_study else "the market"
    found, model = {}, given_table(np.zeros(shape), names, owner)
    for side, (name, own) in enumerate(zip(HINTS, given, strict=True)):
        if own is not None:
            with contextlib.nullcontext() if in_study else without_options():
                own = read_hints(own, side, model, options) if is_table(own) else own
            own = own.tolist() if np.ma.isMaskedArray(own) else own
            table = found[name] = _table(name, own)  # in which None becomes NaN
            if table.shape != shape:
                raise ValueError(f"{name} has shape {table.shape}, but {owner} has {shape}")
            for i, k in np.argwhere(np.abs(table) > checks.MAX_MAGNITUDE)[:1]:
                limit = f"±{checks.MAX_MAGNITUDE:g}"
                raise ValueError(f"{name}[{i}, {k}] is {table[i, k]}; hints must be within {limit}")
    return found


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
        family: `gaussian`, `bernoulli`, `poisson`, `exponential` or `bounded`.
        sigma: The known standard deviation of Gaussian rewards. For bounded ones it only drives
            the simulation.
        player_names, arm_names: Names for output; by default the positions.
        ordinal: The sides, of `players` and `arms`, whose means only give an order. Such a side
            cannot learn.
        capacities: Each arm's seats: a number, a list, or by name as a dict, table or file.
        acceptable: Which pairs may be matched, as a table of booleans. The rest need no means.
        bounds: The lowest and the highest reward of the bounded family.
        player_hints, arm_hints: What was known of a side's means beforehand, as a table of players
            by arms or a file. Higher is better, on any scale, and NaN means none. Agents see them.
        hint_values: What tables of hints hold, as `values` of `from_files` says for the means.

    DataFrames are read like files: their labels are kept, and the two are aligned by them.

    Example:
        >>> from matching_gym import Market
        >>> market = Market([[8, 3], [7, 6]], [[6, 5], [8, 2]], sigma=1.5)
        >>> print(market.deferred_acceptance())
        [1 0]
        >>> market.blocking_pairs([0, 1])
        [(1, 0)]
    """

    origin: tuple[str, ...] = ()  # in words, what was read from each table
    _stated: Bools | None = None  # which means were given; by default, the acceptable pairs'
    _hints: dict[str, Floats] = {}  # by argument, of the sides that have any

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
        capacities: Capacities = None,
        acceptable: ArrayLike | Source | None = None,
        bounds: tuple[float, float] | None = None,
        player_hints: ArrayLike | Source | None = None,
        arm_hints: ArrayLike | Source | None = None,
        hint_values: str | Sequence[str] | None = None,
    ) -> None:
        self._family = checks.choice("family", family, FAMILIES)
        self._sigma, self._bounds = checks.sigma(sigma), checks.bounds(family, bounds)
        reading = ReadOptions()
        if is_frame(player_means) or is_frame(arm_means):
            sides = [
                m if is_frame(m) else _table("the means", m) for m in (player_means, arm_means)
            ]
            read = from_frames(sides, [player_names, arm_names], acceptable, reading.notes)
            player_means, arm_means, player_names, arm_names, ranked, acceptable = read.values()
            ordinal = [*ordinal, *ranked]
        chosen = {checks.choice("side", side, SIDES) for side in ordinal}
        self._ordinal = tuple(side for side in SIDES if side in chosen)
        players, arms = _table("player_means", player_means), _table("arm_means", arm_means)
        if players.shape != arms.shape:
            raise ValueError(
                f"player_means has shape {players.shape} but arm_means has shape {arms.shape}; "
                "both must be (players, arms)"
            )
        self.player_names = check_names("player_names", player_names, players.shape[0])
        self.arm_names = check_names("arm_names", arm_names, players.shape[1])
        self._capacities = read_capacities(capacities, self.arm_names, reading)
        names = [
            None if player_names is None else self.player_names,
            None if arm_names is None else self.arm_names,
        ]
        self._acceptable = read_acceptable(acceptable, names, players.shape, reading)
        hints = ReadOptions(values=hint_values, notes=reading.notes)
        self._hints = hint_tables((player_hints, arm_hints), players.shape, names, hints)
        self.origin = tuple(reading.notes)
        stated = []
        for side, table in zip(SIDES, (players, arms), strict=True):
            if side in self._ordinal and self._bounds:  # stand-ins only keep their order
                if checks.outside_support(family, table, self._bounds).any():
                    span = np.nanmin(table) - 1, np.nanmax(table)
                    table[:] = np.interp(table, span, self._bounds)
            name = f"{side[:-1]}_means"
            stated.append(_check_means(name, table, family, self._bounds, self._acceptable))
        self._stated = None if self._acceptable.all() else np.array(stated)
        self._means = np.array([players, arms], order="C")

    def __setstate__(self, state: dict[str, Any]) -> None:
        shape = state["_means"].shape[1:]
        seats = {"_capacities": np.ones(shape[1], np.int64), "_acceptable": np.ones(shape, bool)}
        # Pickles of the first release have none of these.
        super().__setstate__({"_bounds": None, "_ordinal": (), **seats} | state)

    @property
    def bounds(self) -> tuple[float, float] | None:
        """The lowest and the highest rating, or None."""
        return self._bounds

    @property
    def capacities(self) -> Ints:
        """Each arm's seats."""
        return self._capacities.copy()

    @property
    def acceptable(self) -> Bools:
        """Which pairs may be matched, as a table of players by arms."""
        return self._acceptable.copy()

    @property
    def seating(self) -> Seating:
        return Seating.of(self._capacities, self._acceptable, self.shape)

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
        """The numbers of players and of arms."""
        return self._means.shape[1], self._means.shape[2]

    @property
    def means(self) -> Floats:
        """Both tables, read-only, with shape (2, players, arms)."""
        means = self._means.view()
        means.flags.writeable = False
        return means

    @property
    def player_means(self) -> Floats:
        """The players' true means, as a table of players by arms."""
        return self.means[0]

    @property
    def arm_means(self) -> Floats:
        """The arms' true means, also as a table of players by arms."""
        return self.means[1]

    @property
    def hinted(self) -> tuple[str, ...]:
        """The sides that have hints."""
        return tuple(side for side, name in zip(SIDES, HINTS, strict=True) if name in self._hints)

    @property
    def player_hints(self) -> Floats | None:
        """The players' hints, as a table of players by arms with NaN for none; or None."""
        return self.tables[2] if "players" in self.hinted else None

    @property
    def arm_hints(self) -> Floats | None:
        """The arms' hints, likewise."""
        return self.tables[3] if "arms" in self.hinted else None

    @property
    def tables(self) -> Floats:
        """What an episode is played on: the means, and if there are any hints, both sides'."""
        hints = (self._hints.get(name, np.full(self.shape, np.nan)) for name in HINTS)
        return np.array([*self._means, *hints]) if self._hints else self.means

    @property
    def account(self) -> str:
        """In plain words: what was read, what one participant of each side likes, and the seats."""
        is_order = [side in self._ordinal for side in SIDES]
        names = self.player_names, self.arm_names
        stated = self._acceptable if self._stated is None else self._stated
        liking = np.where(stated, self._means, np.nan)
        text = account(self.origin, names, liking, self._acceptable, is_order, self._capacities)
        for side, hints in zip(self.hinted, self._hints.values(), strict=True):
            text += f"\nThe {side} have hints for {np.isfinite(hints).sum()} of {hints.size} pairs."
        return text

    def deferred_acceptance(self, proposing: str = "arms") -> Ints:
        """Each player's arm, or -1, when `arms` or `players` propose. Ties go to lower indexes."""
        checks.choice("proposing side", proposing, ("arms", "players"))
        return stability.deferred_acceptance(self._means, proposing, self.seating)

    def blocking_pairs(
        self, matching: ArrayLike, *, epsilon: float = 0.0, two_sided: bool = True
    ) -> list[tuple[int, int]]:
        """The (player, arm) pairs that block `matching`; it is stable when there are none.

        A learning side must gain more than `epsilon`. One-sided, any gain moves an arm.
        """
        checks.epsilon(epsilon)
        arm_of = stability.check_matching(matching, self.seating)
        blocking = stability.blocking_mask(self._means, arm_of, epsilon, two_sided, self.seating)
        return [(i, k) for i, k in np.argwhere(blocking).tolist()]

    def stable_matchings(self, *, epsilon: float = 0.0, two_sided: bool = True) -> Ints:
        """Every stable matching, a row each. Raises ValueError beyond 1,000 of them."""
        checks.epsilon(epsilon)
        return enumerate_stable(self._means, epsilon, two_sided, self.seating)

    def scaled(self, factor: float) -> "Market":
        """The market with its means and any bounds multiplied by `factor`, and the same noise."""
        factor = checks.number("the scale", factor, 0.0, np.inf, strict=True)
        bounds = self.bounds and (self.bounds[0] * factor, self.bounds[1] * factor)
        return self._with_means(self._means * factor, bounds)

    def head(self, players: int | None = None, arms: int | None = None) -> "Market":
        """The market of the first so many players and arms."""
        for what, count in ("players", players), ("arms", arms):
            if count is not None:
                checks.whole(f"the number of {what} to keep", count)
        return self._with_means(self._means[:, :players, :arms], self.bounds)

    def parts(
        self,
        players: int,
        arms: int | None = None,
        *,
        capacities: ArrayLike | None = None,
        acceptable: ArrayLike | None = None,
        hints: float | Sequence[float] | None = None,
        hinted: float | None = None,
    ) -> "MarketGenerator":
        """A generator of random parts of this market, each with so many players and arms.

        The options are as for `MarketGenerator`, and hold for every part. By default the arms are
        equally large: they have one seat if all do here, and otherwise about as many for each
        player as here.
        """
        from .generators import MarketGenerator  # which makes markets

        shape = checks.size(players, players if arms is None else arms)
        if capacities is None and (self._capacities != 1).any():
            capacities = max(round(self._capacities.sum() / self.shape[0] * shape[0] / shape[1]), 1)
        return MarketGenerator(
            "parts",
            *shape,
            family=self.family,
            sigma=self.sigma,
            bounds=self.bounds,
            capacities=capacities,
            acceptable=acceptable,
            hints=hints,
            hinted=hinted,
            whole=self,
        )

    def _with_means(self, means: Floats, bounds: checks.Bounds) -> "Market":
        players, arms = means.shape[1:]
        market = Market(
            means[0],
            means[1],
            self.family,
            self.sigma,
            player_names=self.player_names[:players],
            arm_names=self.arm_names[:arms],
            ordinal=self.ordinal,
            capacities=self._capacities[:arms],
            acceptable=self._acceptable[:players, :arms],
            bounds=bounds,
        )
        market._hints = {name: table[:players, :arms] for name, table in self._hints.items()}
        return self._hand_on_account(market)

    def _hand_on_account(self, market: "Market") -> "Market":
        """To a market of this one's first players and arms."""
        players, arms = market.shape
        market.origin = self.origin
        market._stated = None if self._stated is None else self._stated[:, :players, :arms]
        return market

    def to_dict(self) -> dict[str, Any]:
        """The JSON form, which `market=` also accepts."""
        later = {
            "ordinal": list(self.ordinal),
            "bounds": list(self.bounds or ()),
            "capacities": [] if (self._capacities == 1).all() else self._capacities.tolist(),
            "acceptable": [] if self._acceptable.all() else self._acceptable.tolist(),
        }
        later = {name: value for name, value in later.items() if value}
        hints = {name: np.ma.masked_invalid(t).tolist() for name, t in self._hints.items()}
        # A market that needs nothing of a later version stays readable by earlier releases.
        return storage.stamp("market", 3 if hints else 2 if later else 1) | {
            "family": self.family,
            "sigma": self.sigma,
            "player_names": list(self.player_names),
            "arm_names": list(self.arm_names),
            "player_means": self.player_means.tolist(),
            "arm_means": self.arm_means.tolist(),
            **later,
            **hints,
        }

    @classmethod
    def from_dict(cls, document: dict[str, Any]) -> "Market":
        """The market that `to_dict` described."""
        storage.check_stamp(document, "market", FORMAT_VERSION, "the dictionary")
        optional = "player_names", "arm_names", "ordinal", "bounds", "capacities", "acceptable"
        with storage.naming("market"):
            market = cls(
                *(document[key] for key in ("player_means", "arm_means", "family", "sigma")),
                **{key: document[key] for key in (*optional, *HINTS) if key in document},
            )
        market._stated = None  # the saved means of unacceptable pairs may be fillers
        return market

    def save(self, path: PathLike) -> None:
        """Write versioned JSON, atomically."""
        storage.write_json(path, self.to_dict())

    @classmethod
    def load(cls, path: PathLike) -> "Market":
        """Read a file that `save` wrote, in this release or an earlier one."""
        document = storage.read_json(path, "market", FORMAT_VERSION)
        with storage.naming(path):
            return cls.from_dict(document)

    @classmethod
    def from_files(
        cls,
        players: Source,
        arms: Source | None = None,
        family: str = "gaussian",
        sigma: float = 1.0,
        *,
        labels: str | Sequence[str] | None = None,
        encoding: str | None = None,
        decimal: str | None = None,
        sheet: str | Sequence[str] | None = None,
        columns: Columns | Sequence[Columns | None] | None = None,
        name_column: Column | Sequence[Column] | None = None,
        values: str | Sequence[str] | None = None,
        means: Sequence[float] | None = None,
        keep: Sequence[str] = (),
        capacities: Capacities = None,
        bounds: tuple[float, float] | None = None,
        allow_missing: bool = False,
        cutoff: float | None = None,
        unranked: float | str | Sequence[float | str] | None = None,
        seats_column: Column | None = None,
        player_hints: ArrayLike | Source | None = None,
        arm_hints: ArrayLike | Source | None = None,
        hint_values: str | Sequence[str] | None = None,
    ) -> "Market":
        """Read a table for each side, or one for both. See docs/reference/tables.md.

        Args:
            players: The players' table, as a path or a DataFrame. When `arms` is left out, one
                long table, a workbook with a sheet for each side, or both sides' lists in JSON.
            arms: The arms' table.
            labels: Which of a table's edges hold names: `both`, `rows`, `columns` or `none`.
            encoding: The text encoding.
            decimal: The decimal mark, `.` or `,`.
            sheet: The worksheet of an xlsx file, or the players', the arms' and the seats'.
            columns: Of a long table, as `{"player": "student", "arm_mean": "fit"}`. Of a wide one,
                a list of the columns that hold preferences.
            name_column: The column that holds the names; or the players' and the arms'.
            values: `means`, `ranks` or `lists`; or the players' kind and the arms'.
            means: For ranks and lists, the means by rank, best first. A learning side needs them.
            keep: Participants whose names look like a total's or an id column's.
            capacities, bounds, player_hints, arm_hints, hint_values: As for `Market`.
            allow_missing: Missing rows and blank cells are unacceptable pairs, as are those that
                a ranked list leaves out.
            cutoff: A pair is unacceptable if either side's mean is at or below this.
            unranked: The number that stands for no rank, such as 0 or 99; or `none`.
            seats_column: The column that holds the seats, in `capacities` or else in these tables.

        `labels`, `columns` and `unranked` may be pairs too. An option that fits no table is an
        error. Check `account` afterwards. It says what was understood, and what was left out.
        """
        checks.choice("family", family, FAMILIES)
        options = ReadOptions(
            encoding, decimal, sheet, labels, columns, name_column, values, keep, allow_missing
        )
        options = dataclasses.replace(options, unranked=unranked, seats_column=seats_column)
        if seats_column is not None and capacities is not None and not is_table(capacities):
            raise ValueError("seats_column names a table's column, but the capacities are numbers")
        book, seats = players if arms is None else arms, seats_sheet(capacities, options)
        # The seats' column is cut from the arms' preferences only if the seats come from there,
        # since the same position in a table of seats may be a choice here.
        is_same_table = str(capacities) == str(book) and not sheet
        is_cut = seats_column is not None and (seats is None or is_same_table)
        is_cut = is_cut and not seat_sheets(book, options)
        own = options if is_cut else dataclasses.replace(options, seats_column=None)
        tables = read_market_tables(players, arms, own)
        bounds = checks.bounds(family, bounds)
        arguments = market_arguments(tables, (family, bounds), means, cutoff)
        names = arguments["arm_names"] or list(map(str, range(tables[0].values.shape[1])))
        are_mentioned = any(any(t.partial) or (t.is_long and allow_missing) for t in tables)
        if seats is None:
            seats = seats_on_a_sheet(book, names, options, are_mentioned)
        if seats is None:
            seats = seats_in_a_column(tables, names, options)
        seats = read_capacities(seats, names, options, may_have_more=are_mentioned)
        edges = [arguments["player_names"], arguments["arm_names"]]
        hints = ReadOptions(encoding, decimal, values=hint_values, keep=keep, notes=options.notes)
        arguments |= hint_tables((player_hints, arm_hints), tables[0].values.shape, edges, hints)
        options.check_obeyed()
        everyone = [*(arguments["player_names"] or ()), *names]
        note_other_sheets([players, arms, capacities], options, everyone)
        market = cls(**arguments, family=family, sigma=sigma, capacities=seats, bounds=bounds)
        market.origin = tuple(options.notes)
        return market

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Market) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash((self.family, self.sigma, self.player_names, self.arm_names))

    def __repr__(self) -> str:
        noise = f", sigma={self.sigma:g}" if self.family == "gaussian" else ""
        return f"<Market {self.shape[0]}x{self.shape[1]}, {self.family}{noise}>"
