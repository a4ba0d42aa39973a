"""Gymnasium environments for learning a stable matching from noisy rewards."""

from typing import TYPE_CHECKING

from ._lazy import lazy_names
from .envs.registration import register_environments

if TYPE_CHECKING:
    from ._public import *  # noqa: F403
else:
    __getattr__, __dir__ = lazy_names(__name__)

__version__ = "0.7.0"

register_environments()
