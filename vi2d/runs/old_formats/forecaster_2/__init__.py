"""The forecaster of format 2, and the weights vi2d-base. It is frozen, and only predicts.

Fixed exponential smoothers, or a network that weighs 140 of them, make a plain forecast. A ridge regression
and the configured network correct it. The smoothers stay in numba, since on a series that repeats exactly
their rounding decides the answer. `graph` holds their tensor forms, for export.
"""
