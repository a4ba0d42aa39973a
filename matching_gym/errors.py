"""The classes of our warnings and errors, for filtering and catching."""


class MatchingWarning(UserWarning):
    """The base of our warnings. Misuse of Gymnasium's interface gets Gymnasium's own."""


class TableWarning(MatchingWarning):
    """A table may have been read otherwise than it was meant, or a part of it was left out."""


class MarketWarning(MatchingWarning):
    """Episodes may be very long or never stop, given the market and the settings."""


class AgentWarning(MatchingWarning):
    """A policy is trained, wrapped, run or scored otherwise than its user may expect."""


class StudyWarning(MatchingWarning):
    """Something about a study's trials, participants or certificate needs a look."""


class TableError(ValueError):
    """A table cannot be read without a guess, or holds something impossible."""


class FormatError(ValueError):
    """A file is not one of ours, is damaged, or comes from a later release."""


class ChangedFile(ValueError):
    """Someone else saved a study since this copy of it was loaded."""
