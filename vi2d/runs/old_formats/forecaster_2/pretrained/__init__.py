"""The forecaster that needs no training on a user's data, and the recipe that makes it."""
