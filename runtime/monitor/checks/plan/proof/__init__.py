"""The `proof` check: whether a run keeps to its proved tube, and if not, why."""
