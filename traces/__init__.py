"""Logs of any kind in; an audit or a table out."""
