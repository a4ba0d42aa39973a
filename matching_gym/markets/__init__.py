"""Markets: their means, where they come from, and their stable matchings."""
