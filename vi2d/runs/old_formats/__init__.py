"""What earlier releases stored. Only the code that opens a saved model imports this.

A model of format n goes through `_STEPS[n]` and each later step. Prediction code that only old models need
belongs in this package too.
"""

from vi2d.runs.old_formats import format_1, format_2
from vi2d.runs.stored import Stored

_STEPS = {1: format_1.to_format_2, 2: format_2.to_format_3}


def migrated(stored: Stored) -> Stored:
    while stored.format in _STEPS:
        stored = _STEPS[stored.format](stored)
    return stored
