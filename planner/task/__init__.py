"""What is asked, once it has been checked: the task, its time grid and its deadline."""
