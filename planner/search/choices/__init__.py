"""Which branch of each `or`, and which moment of each `eventually`."""
