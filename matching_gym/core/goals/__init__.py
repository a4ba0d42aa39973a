"""Certifying one side's best stable matching. docs/proofs has the proofs."""
