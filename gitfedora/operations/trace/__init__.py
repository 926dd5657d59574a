"""Trace a line or a fault to the save that brought it."""
