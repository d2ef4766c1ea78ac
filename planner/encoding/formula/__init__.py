"""The formula, unrolled over time."""
