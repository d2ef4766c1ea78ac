"""Commands for experiments: identify a rig, try a plan many times, and go back to the start."""
