"""From a task to linear conditions joined by logic."""
