"""Fitting a plant to samples by prediction error, which is sound under feedback."""
