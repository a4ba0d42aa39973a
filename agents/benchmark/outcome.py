"""Where pickles of the first release look for `Evaluation`."""

from ..evaluating.outcome import Evaluation

__all__ = ["Evaluation"]
