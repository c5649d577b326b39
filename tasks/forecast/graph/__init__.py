"""The forecaster as a graph.

Each module is the tensor form of its namesake among the forecaster's numpy and numba code, and is tested
against that. The networks are the forecaster's own.
"""

from vi2d.tasks.forecast.graph.model import forecaster_graph

__all__ = ["forecaster_graph"]
