"""The run folder: writing it as a run goes; reading, auditing and exporting it afterwards."""
