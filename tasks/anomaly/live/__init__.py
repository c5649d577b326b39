"""Scoring rows as they arrive, for one machine or a fleet."""
