"""The data of each form, as its benchmark's task loads it."""

from functools import partial

from vi2d.data import CASES, LABELLED_ROWS, LONG_SERIES, PANEL, load

load_anomaly, load_forecast, load_panel, load_cases = (
    partial(load, form=form, task=form.benchmark) for form in (LABELLED_ROWS, LONG_SERIES, PANEL, CASES)
)
