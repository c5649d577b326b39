"""Forecasting a panel of many short series with one model."""
