"""The run folder: writing it as a run goes, and reading, auditing and exporting it afterwards.

The public names are `run_log.RunLog`, `reading.read_recording`, `audit.audit`, `export.export`
and `summary.exit_code`. None is imported here, so that `summary` stays quick to load.
"""
