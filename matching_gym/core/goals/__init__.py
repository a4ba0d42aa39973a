"""Certifying one side's best stable matching. docs/stopping.md has the proofs."""
