"""Classifying whole multivariate series."""

TASKS = {"classification": "task.ClassificationTask"}
