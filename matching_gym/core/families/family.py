"""What all families share."""

from typing import Any, ClassVar

from ..jit import hot
from ..state import State

# Up to this count, a mean is its sum over its count.
PLAIN_COUNT = 2.0**20


class Family(State):
    names: ClassVar[tuple[str, ...]]

    @classmethod
    def family_constants(cls, problem: Any) -> dict[str, Any]:
        """The values of the family's fixed fields."""
        raise NotImplementedError

    @hot
    def is_plain(self, total: float, count: float) -> bool:
        return count <= PLAIN_COUNT

    @hot
    def forget(self, stream: int) -> None:
        pass
