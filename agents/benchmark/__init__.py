"""Names that pickles of the first release use."""
