"""Prints the seconds that Chronos-2 takes per series of a .npy file, for a horizon of 12."""

import sys
import time

import numpy as np
import torch
from chronos import BaseChronosPipeline

torch.set_num_threads(int(sys.argv[2]))
series = list(torch.tensor(np.load(sys.argv[1])).float())
model = BaseChronosPipeline.from_pretrained("amazon/chronos-2", device_map="cpu")
model.predict_quantiles(series[:8], prediction_length=12, quantile_levels=[0.1, 0.9])
start = time.perf_counter()
model.predict_quantiles(series, prediction_length=12, quantile_levels=[0.1, 0.9])
print((time.perf_counter() - start) / len(series))
