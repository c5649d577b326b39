"""The forecaster as a graph.

Each module is the tensor form of its namesake among the forecaster's numpy and numba code, and is tested
against that. The networks are the forecaster's own.
"""

from vi2d.runs.old_formats.forecaster_2.graph.model import forecaster_graph

__all__ = ["forecaster_graph"]
