"""Other people's CSV files."""
