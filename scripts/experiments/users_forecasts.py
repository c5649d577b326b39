"""Forecasts of public tables that are like users' own, through `vi2d.Forecaster` at its defaults.

    python scripts/experiments/users_forecasts.py panels FOLDER [NAME ...]
    python scripts/experiments/users_forecasts.py inputs FOLDER [NAME ...]

docs/results.md describes the files. With --earlier, the rows that are scored are cut off first, and those
before them are scored instead; settings are chosen that way. The peers need statsforecast, mlforecast and
lightgbm, or chronos-forecasting, and no vi2d.
"""

import argparse
import time
import warnings
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

DECILES = [tenth / 10 for tenth in range(1, 10)]
PANEL_SERIES = 150
_WEATHER = ["weather", "temp", "atemp", "hum", "windspeed"]
# Each set's horizon, the lag of its MASE, its number of origins, and the inputs that are given ahead.
WITH_INPUTS = {
    "epf_be": (24, 24, 20, ["generation_forecast", "load_forecast"]),
    "epf_de": (24, 24, 20, ["wind_forecast", "load_forecast"]),
    "epf_np": (24, 24, 20, ["wind_forecast", "load_forecast"]),
    "vic_elec": (48, 48, 20, ["holiday", "temperature"]),
    "bike_hourly": (24, 24, 20, ["season", "holiday", "workingday", *_WEATHER]),
    "orange_juice": (8, 1, 1, ["price", "deal", "feature"]),
}

# From the rows before the first origin, and those after each origin in turn: the deciles from each.
Method = Callable[[pd.DataFrame, list[pd.DataFrame], int], Iterator[np.ndarray]]


def read(path: Path) -> pd.DataFrame:
    """Indexed by (unique_id, ds)."""
    rows = pd.read_csv(path)
    if "unique_id" not in rows:
        rows["unique_id"] = rows.pop("store").astype(str) + "/" + rows.pop("brand").astype(str)
    if rows["ds"].dtype.kind not in "iu":
        rows["ds"] = pd.to_datetime(rows["ds"]).dt.as_unit("us")
    return rows.set_index(["unique_id", "ds"]).sort_index()


def ours(
    past: pd.DataFrame, futures: list[pd.DataFrame], season: int, **arguments: Any
) -> Iterator[np.ndarray]:
    """Fitted once, and then only given the new rows."""
    import vi2d

    def inputs(rows: pd.DataFrame) -> pd.DataFrame | None:
        return rows.drop(columns="y") if rows.shape[1] > 1 else None

    horizon = len(futures[0]) // len(past.index.unique(0))
    model = vi2d.Forecaster(horizon=horizon, **arguments).fit(past[["y"]], inputs(past))
    for future in futures:
        yield model.predict_quantiles(X=inputs(future), alpha=DECILES).to_numpy()
        if len(futures) > 1:
            model.update(future[["y"]], inputs(future))


def ets_and_theta(past: pd.DataFrame, futures: list[pd.DataFrame], season: int) -> Iterator[np.ndarray]:
    """The mean of statsforecast's AutoETS and AutoTheta, on the last 400 values."""
    from statsforecast.models import AutoETS, AutoTheta

    horizon, widths, found = len(futures[0]) // len(past.index.unique(0)), [20, 40, 60, 80], []
    names = [*(f"lo-{width}" for width in widths[::-1]), "mean", *(f"hi-{width}" for width in widths)]
    for _, series in past["y"].groupby(level=0):
        values, both = series.to_numpy(dtype=float)[-400:], []
        for model in (AutoETS(1 if season == 52 else season), AutoTheta(season)):
            try:
                forecast = model.forecast(values, horizon, level=widths)
                both.append(np.stack([forecast[name] for name in names], axis=1))
            except Exception:  # They refuse very short series, in several ways.
                both.append(np.full((horizon, len(DECILES)), values[-1]))
        found.append(np.nanmean(both, axis=0))
    yield np.concatenate(found)


def chronos(past: pd.DataFrame, futures: list[pd.DataFrame], season: int) -> Iterator[np.ndarray]:
    """Chronos-2 at its defaults, given each series alone."""
    series = [own.to_numpy(dtype=float) for _, own in past["y"].groupby(level=0)]
    yield np.concatenate(chronos_deciles("amazon/chronos-2", series, len(futures[0]) // len(series)))


def chronos_deciles(name: str, series: list[np.ndarray], horizon: int) -> np.ndarray:
    """(series, horizon, deciles). Each series is scaled first, or its squares may overflow float32."""
    import torch

    sizes = np.array([np.nanmax(np.abs(values)) or 1 for values in series])
    scaled = [torch.tensor(values / size).float() for values, size in zip(series, sizes, strict=True)]
    found, _ = _chronos(name).predict_quantiles(scaled, prediction_length=horizon, quantile_levels=DECILES)
    return np.stack([one.numpy().reshape(horizon, -1) for one in found]) * sizes[:, None, None]


@cache
def _chronos(name: str) -> Any:
    from chronos import BaseChronosPipeline

    return BaseChronosPipeline.from_pretrained(name, device_map="cpu")


def lightgbm(past: pd.DataFrame, futures: list[pd.DataFrame], season: int) -> Iterator[np.ndarray]:
    """Through mlforecast, on the logarithm and with an L1 loss, which suit counts. It has no quantiles."""
    from lightgbm import LGBMRegressor
    from mlforecast import MLForecast
    from mlforecast.lag_transforms import RollingMean

    is_dated, seen = isinstance(past.index.unique(1), pd.DatetimeIndex), past
    categories = {
        name: sorted(past[name].dropna().unique()) for name in past if past[name].dtype.kind not in "biuf"
    }

    def table(rows: pd.DataFrame) -> pd.DataFrame:
        rows = rows.assign(
            **{name: pd.Index(known).get_indexer(rows[name]) for name, known in categories.items()}
        )
        return rows.assign(y=np.log1p(rows["y"])).reset_index()

    model = MLForecast(
        LGBMRegressor(objective="l1", n_estimators=500, learning_rate=0.05, verbose=-1),
        freq="h" if is_dated else 1,
        lags=[1, 2, 3, season, 2 * season, 3 * season, 7 * season, 14 * season]
        if is_dated
        else [*range(1, 9), 52],
        lag_transforms={
            1: [RollingMean(size, min_samples=1) for size in ((season, 7 * season) if is_dated else (8, 26))]
        },
        date_features=["hour", "dayofweek", "month"] if is_dated else [],
    )

    def without_gaps(rows: pd.DataFrame) -> pd.DataFrame:
        return table(rows.groupby(level=0).ffill().dropna(subset="y"))

    model.fit(without_gaps(past), static_features=[], dropna=False)
    for future in futures:
        horizon = len(future) // len(past.index.unique(0))
        forecast = model.predict(horizon, new_df=without_gaps(seen), X_df=table(future).drop(columns="y"))
        yield np.expm1(forecast.iloc[:, [-1]].to_numpy()).repeat(len(DECILES), axis=1)
        seen = pd.concat([seen, future]).sort_index()


def figures(
    method: Method, rows: pd.DataFrame, horizon: int, origins: int, season: int, lag: int
) -> dict[str, float]:
    """On each series' last horizons. MASE is a mean over series and origins, each scaled by its own past."""
    from_end = rows.groupby(level=0).cumcount(ascending=False) // horizon
    futures, start = [rows[from_end == back] for back in reversed(range(origins))], time.perf_counter()
    forecasts = method(rows[from_end >= origins], futures, season)
    quantiles, seconds = [next(forecasts)], time.perf_counter() - start
    found, truth = np.concatenate([*quantiles, *forecasts]), pd.concat(futures)["y"].to_numpy(dtype=float)
    changes = rows["y"].groupby(level=0).diff(lag).abs()
    scales = np.concatenate(
        [changes[from_end > back].groupby(level=0).mean() for back in reversed(range(origins))]
    )
    errors, seen = truth[:, None] - found, ~np.isnan(truth)
    mean_errors = pd.DataFrame(np.abs(errors[:, 4]).reshape(-1, horizon)).mean(axis=1)
    return {
        "MASE": (mean_errors / scales)[scales > 0].mean(),
        "WQL": 2
        * (errors * (np.array(DECILES) - (errors < 0)))[seen].mean(1).sum()
        / np.abs(truth[seen]).sum(),
        "inside 80%": ((errors[:, 0] >= 0) & (errors[:, -1] <= 0))[seen].mean(),
        "seconds to the first forecast": seconds,
    }


def panel(folder: Path, name: str, method: Method, earlier: bool) -> dict[str, float]:
    about, rows = pd.read_csv(folder / "index.csv", index_col=0).loc[name], read(folder / f"{name}.csv.gz")
    names, horizon = rows.index.unique(0), int(about.horizon)
    rows = rows.loc[names[np.unique(np.linspace(0, len(names) - 1, PANEL_SERIES).round().astype(int))]]
    if earlier:
        rows = rows.groupby(level=0).head(-horizon)
        rows = rows[rows.groupby(level=0)["y"].transform("size") > horizon + 2]
    return figures(
        method, rows, horizon, 1, int(about.season), {"monthly": 12, "quarterly": 4}.get(about.frequency, 1)
    )


def with_inputs(folder: Path, name: str, method: Method, earlier: bool, given: bool) -> dict[str, float]:
    """Each series gets a row at every step. One that the file lacks is not scored, and has no inputs."""
    (horizon, lag, origins, known), rows = WITH_INPUTS[name], read(folder / f"{name}.csv.gz")
    stamps = rows.index.unique(1).sort_values()
    steps = np.arange(
        (stamps[-1] - stamps[0]) // (step := stamps[1] - stamps[0]) + 1 - earlier * origins * horizon
    )
    grid = pd.MultiIndex.from_product(
        [rows.index.unique(0), stamps[0] + pd.Index(steps * step)], names=rows.index.names
    )
    return figures(
        method,
        rows.reindex(grid)[["y", *known * given]],
        horizon,
        origins * (3 if earlier and origins > 1 else 1),
        lag,
        lag,
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("kind", choices=("panels", "inputs"))
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*")
    for flag in ("--earlier", "--peer", "--chronos", "--untrained", "--no-inputs"):
        parser.add_argument(flag, action="store_true")
    parser.add_argument("--pretrained", help="other weights to start from, or none")
    parser.add_argument("--seed", type=int, default=0)
    options, table = parser.parse_intermixed_args(), {}
    warnings.simplefilter("ignore")
    is_panel = options.kind == "panels"
    method: Method = partial(
        ours,
        pretrained=options.pretrained,
        max_steps=0 if options.untrained else None,
        random_state=options.seed,
    )
    if options.peer or options.chronos:
        method = chronos if options.chronos else ets_and_theta if is_panel else lightgbm
    for name in options.names or (
        pd.read_csv(options.folder / "index.csv")["name"] if is_panel else WITH_INPUTS
    ):
        case = options.folder, name, method, options.earlier
        table[name] = panel(*case) if is_panel else with_inputs(*case, not options.no_inputs)
        print(name, *(f"{key} {value:.4f}" for key, value in table[name].items()), sep=", ", flush=True)
    results = pd.DataFrame(table).T
    print("geometric means:", np.exp(np.log(results[["MASE", "WQL"]]).mean()).round(4).to_dict())
    print(f"mean inside 80%: {results['inside 80%'].mean():.3f}")


if __name__ == "__main__":
    main()
