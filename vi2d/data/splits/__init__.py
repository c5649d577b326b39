"""Dividing a user's files into training and test parts, with a module for each kind of task."""
