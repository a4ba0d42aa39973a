"""Agents that gain at most 1% over `stop-aware`, and their trainer. Build nothing new on them."""
