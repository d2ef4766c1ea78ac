"""What all logs have in common: named columns, a clock, and more rows than memory may hold."""
