"""Planning the way from where a robot stands to the x0 of its task."""
