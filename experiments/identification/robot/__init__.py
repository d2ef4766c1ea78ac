"""Making the log: a rest, a pulse on each input, and then growing moves."""
