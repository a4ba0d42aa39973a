"""Makes objects whole again after a trip to another process."""

from typing import Any

import numpy as np


class OwnsArrays:
    """Copies its arrays when unpickled: joblib and Dask deliver large ones read-only."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            vars(self)[name] = (
                np.array(value, order="C") if isinstance(value, np.ndarray) else value
            )
