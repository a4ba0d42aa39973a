"""The lower bound and the fluid paths."""
