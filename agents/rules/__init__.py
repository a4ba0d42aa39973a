"""The compiled sampling rules. Each maps a state to the next (player, arm)."""
