"""The simulated, seeded tables that `vi2d examples` writes."""

import numpy as np
import pandas as pd

from vi2d.data.demo import demo_anomaly

_MINUTES_A_DAY = 1440
_DAYS, _PLANNED_DAYS = 364, 14
# Each store's usual units a day, and its usual price.
_STORES = {"airport": (210, 3.4), "centre": (130, 2.9), "harbour": (70, 2.6)}
_MONDAY_TO_SUNDAY = np.array([0.85, 0.85, 0.9, 1.0, 1.2, 1.35, 0.85])


def pump_logs() -> tuple[pd.DataFrame, pd.DataFrame]:
    """The pump of `data=demo`: its healthy rows up to a midnight, and the next day with four faults."""
    split = demo_anomaly().entities["demo"]()
    healthy = len(split.train)
    values = np.concatenate([split.train.values, split.test.values[:_MINUTES_A_DAY]])
    times = pd.date_range(end="2025-03-06 23:59", periods=len(values), freq="min", name="time")
    rows = pd.DataFrame(values.round(3), times, split.train.columns).reset_index()
    return rows[:healthy], rows[healthy:]


def sales_sheet() -> pd.DataFrame:
    """A year of daily units in three stores, and then two weeks that have only a price and a promotion."""
    rng = np.random.default_rng(3)
    dates = pd.date_range("2024-03-04", periods=_DAYS + _PLANNED_DAYS)
    days, stores = np.arange(len(dates)), []
    for store, (usual_units, usual_price) in _STORES.items():
        price = usual_price + rng.choice([-0.3, 0, 0, 0.2], len(days))[days // 7]
        promo = (rng.random(len(days)) < 0.15)[days // 3]
        level = usual_units * np.exp(np.cumsum(rng.normal(0.0003, 0.006, len(days))))
        lift = (price / usual_price) ** -1.5 * (1 + promo / 2)
        demand = level * _MONDAY_TO_SUNDAY[dates.day_of_week] * lift
        units = pd.Series(rng.poisson(demand), dtype="Int64").where(days < _DAYS)
        columns = {"units": units, "price": price.round(2), "promo": promo.astype(int)}
        stores.append(pd.DataFrame({"date": dates, "store": store, **columns}))
    return pd.concat(stores, ignore_index=True)
