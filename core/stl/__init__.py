"""Signal Temporal Logic: its syntax, and the formulas that it parses to."""
