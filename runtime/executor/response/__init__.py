"""Whether the robot answers its input as the model says. Feedback is trusted only while it does."""
