"""Writing the run folder as a run goes."""
