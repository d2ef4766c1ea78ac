"""The command line, scenario loading and the supervisor."""
