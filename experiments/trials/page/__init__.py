"""The report of a folder of trials."""
