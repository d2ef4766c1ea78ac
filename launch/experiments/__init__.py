"""What `identify` and `trials` do around their experiments: files, robots and words."""
