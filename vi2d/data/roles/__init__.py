"""Deciding which column is the time, an id, a label, an input or a reading."""
