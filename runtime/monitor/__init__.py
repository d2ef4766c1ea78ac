"""The monitor process: it checks each state, and records the run."""
