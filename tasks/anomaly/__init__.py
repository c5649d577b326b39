"""Detecting anomalies by how badly a series is reconstructed."""

TASKS = {"anomaly": "task.AnomalyTask"}
