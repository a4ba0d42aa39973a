"""Where pickles of release 0.1.0 look for `Seating`."""

from .problem.seat_limits import Seating

__all__ = ["Seating"]
