"""A planner's table: weekly sales of products in stores, with known effects of a price and a promotion."""

import numpy as np
import pandas as pd

ELASTICITY, LIFT, HORIZON, NOISE = -2, 1.5, 4, 0.05
WEEKS = pd.date_range("2023-01-02", periods=84, freq="W-MON")
IDS = ["store", "product"]


def stores(names=("north", "south", "a/b", "007"), seed=0):
    random, parts = np.random.default_rng(seed), []
    for store in names:
        for product, size in {"tea": 100, "milk": 1000, "=1+1": 30}.items():
            price, promo = (
                random.choice([1.6, 1.8, 2, 2, 2, 2.2], len(WEEKS)),
                random.random(len(WEEKS)) < 0.2,
            )
            expected = size * (price / 2) ** ELASTICITY * LIFT**promo
            units = expected * random.lognormal(0, NOISE, len(WEEKS))
            columns = {"week": WEEKS, "units": units.round(1), "price": price, "promo": promo.astype(int)}
            parts.append(pd.DataFrame({"store": store, "product": product, **columns}))
    return pd.concat(parts, ignore_index=True)


def planned(table):
    """With the last horizon's sales still to come."""
    return table.assign(units=table["units"].mask(table["week"] >= WEEKS[-HORIZON]))


def write_partitions(folder, table, by="store"):
    table.to_parquet(folder, partition_cols=[by], index=False)
