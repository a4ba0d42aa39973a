"""What follows from an observation: its challenges, action masks and engineered features."""
