"""Planning for [uncertainty]: choose the feedback, and tighten the task by its errors."""
