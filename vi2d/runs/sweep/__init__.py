"""Sweeps: many runs from one command, each in a process of its own, and their results side by side."""
