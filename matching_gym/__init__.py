"""Gymnasium environments for learning a stable matching from noisy rewards."""

from typing import TYPE_CHECKING

from ._lazy import lazy_names
from ._moved import keep_old_modules
from .envs.registration import register_environments

if TYPE_CHECKING:
    from ._public import *  # noqa: F403
else:
    __getattr__, __dir__ = lazy_names(__name__)

__version__ = "0.10.0"

keep_old_modules()
register_environments()
