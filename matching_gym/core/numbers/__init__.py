"""Random numbers and logarithms for compiled code."""
