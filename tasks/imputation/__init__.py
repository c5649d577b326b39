"""Filling the gaps of a multivariate series."""

TASKS = {"imputation": "task.ImputationTask"}
