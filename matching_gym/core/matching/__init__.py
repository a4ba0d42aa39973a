"""The recommendation: finding a stable matching of the means, and keeping it up to date."""
