"""One number for each whole multivariate series."""

TASKS = {"regression": "task.RegressionTask"}
