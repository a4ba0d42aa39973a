"""Puts the action mask where Tianshou, RLlib and PettingZoo look, for both `ActionMasks`."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces

from .. import checks
from ..core.state import Bools


class ShownMask:
    """`space` is that of the observation which `add` gives."""

    def __init__(self, into: str | None, observations: Any, actions: Any) -> None:
        places = "observation", "info"
        self.into = into if into is None else checks.choice("place for the mask", into, places)
        self.space = observations
        if into == "observation":
            box = spaces.Box(0.0, 1.0, (spaces.flatdim(actions),), np.float64)
            is_dict = isinstance(observations, spaces.Dict)
            self.space = spaces.Dict(
                self._beside(observations.spaces if is_dict else observations, box)
            )

    @staticmethod
    def _beside(observation: Any, mask: Any) -> dict[str, Any]:
        keys = observation if isinstance(observation, dict) else {"observation": observation}
        return keys | {"action_mask": mask}

    def add(
        self, mask: Callable[[], Bools], observation: Any, info: dict[str, Any]
    ) -> tuple[Any, dict[str, Any]]:
        if self.into == "observation":
            return self._beside(observation, mask().astype(np.float64)), info
        return observation, info | {"action_mask": mask().astype(np.int8)} if self.into else info
