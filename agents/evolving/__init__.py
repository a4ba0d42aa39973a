"""Trains the corrections of `learned` by an evolution strategy. It needs no extra."""
