"""Runs, stores, scores and reports the benchmark suite."""
