"""The whole pages: of a run or a plan, of an audit, and of a series."""
