"""Plays any agent on the standard episodes of one setting."""
