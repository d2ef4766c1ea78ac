"""The executor process: a state in, a command out."""
