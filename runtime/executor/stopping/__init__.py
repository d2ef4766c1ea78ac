"""Bringing a robot to rest."""
