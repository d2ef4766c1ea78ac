"""The executor's decisions, as plain objects with no clock and no socket."""
