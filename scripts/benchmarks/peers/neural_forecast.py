"""neural_forecast.py MODEL IN.npz OUT.npy: a model of neuralforecast, at its defaults with early stopping.

values: (series, rows), with NaN before a series begins. sizes: the horizon, and the last rows that validate
and then test. With no test rows, the forecast follows the last row. It writes (series, windows, horizon),
and prints the steps that it trained.
"""

import sys

import numpy as np
import pandas as pd
from neuralforecast import NeuralForecast, models
from pytorch_lightning import Callback

CAP, PATIENCE = {"minutes": 30}, 3


class Steps(Callback):
    taken = 0

    def on_train_batch_end(self, *arguments: object) -> None:
        Steps.taken += 1


name, source, target = sys.argv[1:]
given = np.load(source)
values, (horizon, validation, test) = given["values"], given["sizes"].tolist()
series, rows = np.nonzero(~np.isnan(values))
frame = pd.DataFrame({"unique_id": series, "ds": rows, "y": values[series, rows]})
model = getattr(models, name)(
    h=horizon,
    input_size=3 * horizon,  # which the library itself falls back on
    early_stop_patience_steps=PATIENCE,
    max_time=CAP,
    callbacks=[Steps()],
    logger=False,
    enable_progress_bar=False,
    enable_model_summary=False,
)
forecaster = NeuralForecast([model], freq=1)
if test:
    found = forecaster.cross_validation(frame, n_windows=None, val_size=validation, test_size=test)
else:
    forecaster.fit(frame, val_size=validation)
    found = forecaster.predict()
order = [key for key in ("unique_id", "cutoff", "ds") if key in found]
np.save(target, found.sort_values(order)[name].to_numpy().reshape(len(values), -1, horizon))
print(Steps.taken)
