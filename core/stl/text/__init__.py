"""From the text of a spec to its meaning: statements, then numbers, then conditions."""
