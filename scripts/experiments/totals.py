"""Means and totals of `vi2d forecast --totals`, beside AutoETS with MinT from `hierarchicalforecast`.

    python scripts/experiments/totals.py FOLDER [NAME ...] [--peer]

FOLDER is searched for the files that docs/results.md describes. Each of the last horizons is forecast from
the rows before it, for the series that have every row of it. The peer needs statsforecast and
hierarchicalforecast, and no vi2d.
"""

import argparse
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

TOTAL, ORIGINS = "__total", 3


class Case(NamedTuple):
    ids: list[str]
    horizon: int
    season: int
    known: list[str]


CASES = {
    "tourism_grouped": Case(["state", "region", "purpose"], 8, 4, []),
    "orange_juice": Case(["store", "brand"], 8, 1, ["price", "deal", "feature"]),
    "car_parts": Case(["unique_id"], 12, 12, []),
}


def read(folder: Path, name: str) -> pd.DataFrame:
    rows, ids = pd.read_csv(next(folder.rglob(f"{name}.csv.gz"))), CASES[name].ids
    if ids[0] not in rows:
        rows[ids] = rows.pop("unique_id").str.split("/", expand=True)
    return rows.astype(dict.fromkeys(ids, str))


def ours(past: pd.DataFrame, future: pd.DataFrame, case: Case) -> pd.DataFrame:
    """The ids, `ds`, and `y` with the bounds of its 80% interval."""
    keys = [f"data.id=[{','.join(case.ids)}]", "data.time=ds", "data.target=y"]
    keys += [f"data.known=[{','.join(case.known)}]"] * bool(case.known)
    with tempfile.TemporaryDirectory() as folder:
        given, found = Path(folder, "sales.csv"), Path(folder, "plan.csv")
        pd.concat([past, future.drop(columns="y")]).to_csv(given, index=False)
        flags = ["--horizon", str(case.horizon), "--level", "0.8", "--totals", "--like-input"]
        command = [sys.executable, "-m", "vi2d", "forecast", str(given), *keys, *flags, "-o", str(found)]
        subprocess.run(command, check=True, capture_output=True)
        return pd.read_csv(found, dtype=dict.fromkeys(case.ids, str))


def peer(past: pd.DataFrame, future: pd.DataFrame, case: Case) -> pd.DataFrame:
    """MinT with a shrunk covariance. It takes no inputs, and no gaps, so those are interpolated."""
    from hierarchicalforecast.methods import MinTrace
    from statsforecast.models import AutoETS

    wide = past.pivot_table("y", "ds", case.ids).interpolate(limit_direction="both")
    series = wide.columns.to_frame(index=False)
    nodes = with_totals(series.assign(ds=0, y=0), case.ids)[case.ids][::-1]
    nodes = pd.concat([nodes[(nodes == TOTAL).any(axis=1)], series])
    names = nodes.to_numpy()[:, None]
    summing = ((names == series.to_numpy()) | (names == TOTAL)).all(-1).astype(float)
    history = summing @ wide.to_numpy().T
    fits = [AutoETS(case.season).forecast(values, case.horizon, fitted=True) for values in history]
    means = MinTrace("mint_shrink").fit_predict(
        S=summing,
        y_hat=np.stack([fit["mean"] for fit in fits]),
        y_insample=history,
        y_hat_insample=np.stack([fit["fitted"] for fit in fits]),
    )["mean"]
    stamps = np.tile(np.sort(future["ds"].unique()), len(nodes))
    found = nodes.iloc[np.arange(len(nodes)).repeat(case.horizon)]
    return found.assign(ds=stamps, y=means.ravel(), y_lower=np.nan, y_upper=np.nan)


def with_totals(rows: pd.DataFrame, ids: list[str]) -> pd.DataFrame:
    groups = [[one] for one in ids if len(ids) > 1] + [[]]
    totals = [rows.groupby([*group, "ds"], as_index=False)["y"].sum() for group in groups]
    return pd.concat([rows[[*ids, "ds", "y"]], *totals]).fillna(TOTAL)


def figures(rows: pd.DataFrame, case: Case, is_peer: bool) -> pd.DataFrame:
    """Per level. The errors are shares of the mean actual value, and the bias is a mean over the origins."""
    stamps, scored = np.sort(rows["ds"].unique()), []
    for origin in range(len(stamps) - ORIGINS * case.horizon, len(stamps), case.horizon):
        ahead = rows["ds"].isin(stamps[origin : origin + case.horizon])
        is_whole = ahead.groupby([rows[one] for one in case.ids]).transform("sum") == case.horizon
        past, future = rows[is_whole & (rows["ds"] < stamps[origin])], rows[is_whole & ahead]
        found = (peer if is_peer else ours)(past, future, case)
        actual = with_totals(future, case.ids).rename(columns={"y": "actual"})
        scored.append(found.merge(actual, on=[*case.ids, "ds"]).assign(origin=origin))
    table = pd.concat(scored)
    kept = (table[case.ids] != TOTAL).to_numpy()
    table["level"] = [
        "series" if own.all() else case.ids[own.argmax()] if own.any() else "whole" for own in kept
    ]

    def of_level(own: pd.DataFrame) -> pd.Series:
        errors, sums = own["y"] - own["actual"], own.groupby("origin")[["y", "actual"]].sum()
        inside = own["actual"].between(own["y_lower"], own["y_upper"]).where(own["y_lower"].notna())
        size = own["actual"].mean()
        found = {"MAE": errors.abs().mean() / size, "RMSE": (errors**2).mean() ** 0.5 / size}
        return pd.Series(found | {"bias": (sums["y"] / sums["actual"] - 1).mean(), "inside": inside.mean()})

    return table.groupby("level").apply(of_level)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--peer", action="store_true")
    options = parser.parse_intermixed_args()
    warnings.simplefilter("ignore")
    for name in options.names or CASES:
        table = figures(read(options.folder, name), CASES[name], options.peer)
        print(name, table.astype(float).round(4).to_string(), sep="\n", flush=True)


if __name__ == "__main__":
    main()
