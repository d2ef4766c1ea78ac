"""Following a plan: the control law and its gains."""
