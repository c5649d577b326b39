"""Prints the seconds that statsforecast's AutoETS takes per monthly series of a .npy file."""

import sys
import time

import numpy as np
from statsforecast.models import AutoETS

series = np.load(sys.argv[1])
AutoETS(12).forecast(series[0], 12, level=[80])
start = time.perf_counter()
for values in series:
    AutoETS(12).forecast(values, 12, level=[80])
print((time.perf_counter() - start) / len(series))
