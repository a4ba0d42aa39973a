"""What one episode knows, laid out in one flat buffer.

Compiled code sees a row of an int64 array as a `State`, which is a single pointer: cheap to
pass, and copied or pickled with its buffer. A header holds the scalars and the offsets of the
arrays. Pair (i, k) has the flat position `i * arms + k`. True means are never in here.
"""

from collections.abc import Callable
from typing import Annotated, Any, cast

import numpy as np
from numba import types
from numba.core.imputils import lower_getattr_generic, lower_setattr_generic
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, models, register_model
from numpy.typing import NDArray

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Bools = NDArray[np.bool_]

FixedInt = Annotated[int, "int64", "fixed"]
FixedFloat = Annotated[float, "float64", "fixed"]
Int = Annotated[int, "int64", "mutable"]
Float = Annotated[float, "float64", "mutable"]
PairInts = Annotated[Ints, "int64", "pairs"]
PairFloats = Annotated[Floats, "float64", "pairs"]
PlayerInts = Annotated[Ints, "int64", "players"]
PlayerFloats = Annotated[Floats, "float64", "players"]
ArmInts = Annotated[Ints, "int64", "arms"]

# Bits of `State.sides`: the comparisons that speak against a pair.
PLAYER, ARM, BOTH = 1, 2, 3

# Values of `State.change`: which challenges changed since an agent last looked.
NOTHING, ONE_PAIR, ROW_AND_COLUMN, EVERYTHING = range(4)


class State:
    """The layout. Fixed fields are set by `allocate` alone."""

    players: FixedInt
    arms: FixedInt
    pairs: FixedInt
    two_sided: FixedInt
    family: FixedInt
    sigma: FixedFloat
    half_precision: FixedFloat  # 1 / (2 sigma^2)
    epsilon: FixedFloat
    rule: FixedInt
    every_arm_challenges: FixedInt  # one-sided `paper-table`
    budget: FixedInt  # when positive, this many samples end the episode in place of the rule
    player_threshold: FixedFloat
    arm_threshold: FixedFloat
    joint_threshold: FixedFloat
    base_threshold: FixedFloat
    threshold_growth: FixedFloat

    # Samples. A score is an empirical mean, -inf before the first sample, or minus a known rank.
    reward_key: Int
    samples: Int
    player_of: PairInts  # position // arms, without the division
    counts: PairFloats  # floats, because fluid paths take fractions of a sample
    player_totals: PlayerFloats
    player_sums: PairFloats
    arm_sums: PairFloats
    player_residues: PairFloats  # the exact sum less count * mean, once a sum is too large
    arm_residues: PairFloats
    player_scores: PairFloats
    arm_scores: PairFloats

    # The recommendation.
    arm_of: PlayerInts
    holder_of: ArmInts
    arm_order: PairInts  # [k * players + r] is arm k's r-th choice
    arm_position: PairInts  # the inverse, by pair
    runner_up: PlayerInts  # the player's favourite among the arms that would switch to it

    # Challenges. A pull is a challenge's term in the anchor of one of its leaders.
    sides: PairInts
    index: PairFloats
    player_index: PairFloats
    arm_index: PairFloats
    player_pull: PairFloats
    arm_pull: PairFloats
    change: Int
    last_player: Int
    last_arm: Int

    # Stopping. NaN marks a cached value as out of date.
    clearances: PairFloats
    player_penalties: PairFloats
    arm_penalties: PairFloats
    witness: Int  # the challenge that last kept the episode from stopping

    # Working space of deferred acceptance.
    trial_arm_of: PlayerInts
    trial_holder_of: ArmInts
    player_cursor: PlayerInts
    arm_cursor: ArmInts
    player_order: PairInts

    # Working space of agents and of the allocation solver.
    tickets: PairInts
    row_tickets: PlayerInts
    least_total: Float
    least_counts: PlayerFloats
    first_unsampled: Int
    coin_key: Int
    weights: PairFloats
    weights_expire: Int


# For each field: its slot in the header, its dtype, and its kind or the field that is its length.
_FIELDS: dict[str, tuple[Any, ...]] = {
    name: (slot, *annotation.__metadata__)
    for slot, (name, annotation) in enumerate(State.__annotations__.items())
}
_SCALARS = ("fixed", "mutable")


def allocate(rows: int, **fixed: float) -> Ints:
    """Buffers for `rows` states with the given fixed fields."""
    header = np.zeros(len(_FIELDS), np.int64)
    size = len(header)
    for name, (slot, dtype, kind) in _FIELDS.items():
        if kind == "fixed":
            header.view(dtype)[slot] = fixed[name]
        elif kind != "mutable":
            header[slot] = size
            size += int(fixed[kind])
    buffers = np.zeros((rows, size), np.int64)
    buffers[:, : len(header)] = header
    return buffers


def view(buffers: Ints, name: str) -> NDArray[Any]:
    """A writable view of one field, with a row per state."""
    slot, dtype, kind = _FIELDS[name]
    if kind in _SCALARS:
        return buffers.view(dtype)[:, slot]
    start, length = buffers[0, slot], buffers[0, _FIELDS[kind][0]]
    return buffers.view(dtype)[:, start : start + length]


class _StateType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="State")


_STATE = _StateType()
register_model(_StateType)(models.OpaqueModel)


@infer_getattr
class _StateAttributes(AttributeTemplate):
    key = _STATE

    def generic_resolve(self, state: Any, name: str) -> Any:  # type: ignore[override]
        _, dtype, kind = _FIELDS[name]
        element = getattr(types, dtype)
        return element if kind in _SCALARS else types.CPointer(element)


def _address(context: Any, builder: Any, state: Any, dtype: str, word: Any) -> Any:
    element = context.get_value_type(getattr(types, dtype))
    if isinstance(word, int):
        word = context.get_constant(types.int64, word)
    return builder.gep(builder.bitcast(state, element.as_pointer()), [word])


@lower_getattr_generic(_StateType)
def _get(context: Any, builder: Any, _: Any, state: Any, name: str) -> Any:
    slot, dtype, kind = _FIELDS[name]
    stored = dtype if kind in _SCALARS else "int64"
    value = builder.load(_address(context, builder, state, stored, slot))
    if kind != "mutable":
        # Lets LLVM keep sizes and offsets in registers across stores to the arrays.
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value if kind in _SCALARS else _address(context, builder, state, dtype, value)


@lower_setattr_generic(_StateType)
def _set(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    slot, dtype, kind = _FIELDS[name]
    if kind != "mutable":
        raise TypeError(f"compiled code cannot assign to State.{name}")
    value = context.cast(builder, args[1], signature.args[1], getattr(types, dtype))
    builder.store(value, _address(context, builder, args[0], dtype, slot))


def _attach(_: Any, buffer: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        return builder.bitcast(data, context.get_value_type(_STATE))

    return _STATE(buffer), generate


# The `State` in a contiguous buffer: one row of `allocate`, or the first of several.
attach = cast(Callable[[Ints], State], intrinsic(_attach))
