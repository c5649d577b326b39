"""Detecting anomalies by how badly a series is reconstructed."""
