"""Compiled code. It checks no bounds, so callers validate first."""
