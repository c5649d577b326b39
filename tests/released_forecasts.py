"""Forecasts with no training from named weights. fixtures/<name>-cases.json holds each release's own."""

import numpy as np
import pandas as pd

import vi2d

LEVELS = [0.05, 0.5, 0.9]


def dated(values, freq="D"):
    return pd.Series(values, pd.date_range("2021-03-01", periods=len(values), freq=freq), float, "y")


def wobble(rows, phase=0):
    """Like noise, but the same on every machine."""
    return np.sin((np.arange(rows) + phase) ** 2)


def shop(rows, phase=0):
    price, promo = 3 + wobble(rows, 50 + phase), np.where(wobble(rows, 999) > 0.8, "tv", "none")
    sales = dated((30 + 5 * (np.arange(rows) % 7 > 4) + wobble(rows, phase)) * (1 + (promo == "tv")) / price)
    return sales.to_frame().assign(price=price, promo=promo)


def cases():
    """Each one's table, whose last six rows are the future, and its settings."""
    hours = pd.date_range("2024-03-10", periods=520, freq="h", tz="Europe/Berlin")
    spiked = dated(50 + wobble(90).cumsum())
    spiked.iloc[70] = 1e6
    return {
        "exactly repeating": (dated(np.resize([3, 9, 4, 4, 7, 1, 12], 146)).to_frame(), {}),
        "exactly repeating, undated": (pd.DataFrame({"y": np.resize([0.1, 0.7, 0.3, 2.5, 0.2], 106)}), {}),
        "an exact line": (dated(np.arange(66) * 0.5, "MS").to_frame(), {}),
        "a wild reading": (spiked.to_frame(), {}),
        "a clock change": (pd.DataFrame({"y": 5.0 * (hours.hour == 1) + wobble(520)}, hours), {}),
        "two columns": (dated(wobble(80).cumsum(), "W").to_frame().assign(z=9 + wobble(80, 7)), {}),
        "inputs and holidays": (shop(306), {"task.holidays": "DE"}),
        "a panel with inputs": (pd.concat({name: shop(70, ord(name)) for name in "abc"}), {}),
    }


def forecast(weights, table, settings):
    times = table.index.get_level_values(-1)
    past, future = table[times < times[-6]], table[times >= times[-6]]
    inputs = [name for name in ("price", "promo") if name in table]
    model = vi2d.Forecaster(horizon=6, max_steps=0, pretrained=weights, settings=settings)
    model.fit(past.drop(columns=inputs), past[inputs] if inputs else None)
    return model, model.predict_quantiles(X=future[inputs] if inputs else None, alpha=LEVELS).to_numpy()
