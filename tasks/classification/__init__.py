"""Classifying whole multivariate series."""
