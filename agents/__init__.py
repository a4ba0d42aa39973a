"""Agents for matching-gym, and the means to compare them."""

from typing import TYPE_CHECKING

from matching_gym._lazy import lazy_names

if TYPE_CHECKING:
    from ._public import *  # noqa: F403
else:
    __getattr__, __dir__ = lazy_names(__name__)
