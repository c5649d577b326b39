"""Forecasting one long multivariate series from sliding windows."""
